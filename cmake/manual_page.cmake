# Writes the manual page from the program's own help, so that the two cannot differ:
#   cmake -DPROGRAM=FILE -DABOUT=TEXT -DDOC_FOLDER=DIR -DOUTPUT=FILE [-DLEFT_OUT=COMMANDS] -P manual_page.cmake
cmake_minimum_required(VERSION 3.22)

# Sets OUT to what the program prints for these arguments, as a block that roff leaves as it is.
function(lobula_help out)
  execute_process(COMMAND ${PROGRAM} ${ARGN} --help OUTPUT_VARIABLE text COMMAND_ERROR_IS_FATAL ANY)
  set(${out}_plain "${text}" PARENT_SCOPE)
  string(REPLACE "\\" "\\e" text "${text}")
  string(REPLACE "-" "\\-" text "${text}")
  string(REPLACE "'" "\\(aq" text "${text}")
  string(REPLACE "\n." "\n\\&." text "${text}")
  set(${out} ".nf\n${text}.fi\n" PARENT_SCOPE)
endfunction()

cmake_path(GET PROGRAM FILENAME name)
string(TOUPPER ${name} title)
lobula_help(overview)
set(page ".TH ${title} 1 \"\" Lobula\n.SH NAME\n${name} \\- ${ABOUT}\n.SH DESCRIPTION\n${overview}")
string(REGEX MATCHALL "\n  [a-z]+  " commands "${overview_plain}")
foreach(command IN LISTS commands)
  string(STRIP "${command}" command)
  if(NOT command IN_LIST LEFT_OUT)
    lobula_help(help ${command})
    string(APPEND page ".SS ${command}\n${help}")
  endif()
endforeach()
string(APPEND page ".SH EXIT STATUS\n0 for success, 2 for input that is wrong, and 1 for any other failure.\n"
                   ".SH SEE ALSO\nThe manual in ${DOC_FOLDER} under the prefix of the installation.\n")
file(WRITE ${OUTPUT} "${page}")
execute_process(COMMAND gzip -9nf ${OUTPUT} COMMAND_ERROR_IS_FATAL ANY)
