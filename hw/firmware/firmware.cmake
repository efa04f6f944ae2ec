# The Arduino library and the two firmware images, in build/firmware/. The images are compiled from the same
# tree that the zip holds.
set(LOBULA_FIRMWARE_DIR ${PROJECT_BINARY_DIR}/firmware CACHE INTERNAL "")
set(library ${LOBULA_FIRMWARE_DIR}/Lobula)

file(GLOB portable CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/estimators/micro/*.hpp
     ${CMAKE_CURRENT_LIST_DIR}/*.hpp ${CMAKE_CURRENT_LIST_DIR}/*.S)
list(APPEND portable hw/board/frame.hpp hw/board/messages.hpp)
foreach(name buses imu_reading l3gd20h mpu6050 pixart pixart_tables)
  list(APPEND portable hw/drivers/${name}.hpp)
endforeach()

function(lobula_stage source destination)
  add_custom_command(OUTPUT ${library}/${destination} DEPENDS ${PROJECT_SOURCE_DIR}/${source}
                     COMMAND ${CMAKE_COMMAND} -E copy ${PROJECT_SOURCE_DIR}/${source} ${library}/${destination})
  set(staged ${staged} ${library}/${destination} PARENT_SCOPE)
endfunction()

set(staged ${library}/library.properties)
file(CONFIGURE OUTPUT ${library}/library.properties CONTENT [[
name=Lobula
version=@PROJECT_VERSION@
author=The Lobula project
maintainer=The Lobula project
sentence=Odometry from PAW3903 flow chips and an MPU-6050, and a stand-in for a PX4Flow.
paragraph=For an ATmega328P at 16 MHz.
category=Sensors
url=
architectures=avr
includes=LobulaOdometer.h
]])
foreach(source IN LISTS portable)
  lobula_stage(${source} src/lobula/${source})
endforeach()
lobula_stage(LICENSE LICENSE)
foreach(sketch Odometer Px4Flow)
  # The IDE finds a library by the headers at the top of src/.
  string(TOLOWER ${sketch} name)
  file(CONFIGURE OUTPUT ${library}/src/Lobula${sketch}.h @ONLY CONTENT [[
#pragma once
#ifdef LOBULA_SKETCH
#error "Include LobulaOdometer.h or LobulaPx4Flow.h, not both: each takes the I2C interrupt."
#else
#define LOBULA_SKETCH
#include "lobula/hw/firmware/@name@.hpp"
#endif
]])
  lobula_stage(hw/firmware/examples/${sketch}/${sketch}.ino examples/${sketch}/${sketch}.ino)
endforeach()
add_custom_target(arduino_tree DEPENDS ${staged})

add_custom_command(OUTPUT ${LOBULA_FIRMWARE_DIR}/Lobula.zip DEPENDS arduino_tree ${staged}
                   COMMAND ${CMAKE_COMMAND} -E tar cf Lobula.zip --format=zip Lobula
                   WORKING_DIRECTORY ${LOBULA_FIRMWARE_DIR})
add_custom_target(arduino_library ALL DEPENDS ${LOBULA_FIRMWARE_DIR}/Lobula.zip)

find_program(LOBULA_AVR_GCC avr-gcc)
find_program(LOBULA_AVR_OBJCOPY avr-objcopy)
find_path(LOBULA_ARDUINO_AVR cores/arduino/Arduino.h PATHS /usr/share/arduino/hardware/arduino/avr
          DOC "The folder of the Arduino AVR core that holds cores/ and variants/")
if(NOT LOBULA_AVR_GCC OR NOT LOBULA_AVR_OBJCOPY OR NOT LOBULA_ARDUINO_AVR)
  message(STATUS "No firmware images: see hw/firmware/packages.txt")
  return()
endif()

# The IDE's own flags, so that its image is the one that is tested. Of the core, the sketches need only
# its main().
set(core ${LOBULA_ARDUINO_AVR}/cores/arduino)
set(avr_flags -mmcu=atmega328p -DF_CPU=16000000L -DARDUINO=10819 -DARDUINO_AVR_NANO -DARDUINO_ARCH_AVR -Os -g -flto
              -ffunction-sections -fdata-sections -I${core} -I${LOBULA_ARDUINO_AVR}/variants/eightanaloginputs)
set(core_objects)
foreach(source main.cpp)
  set(object ${LOBULA_FIRMWARE_DIR}/${source}.o)
  add_custom_command(OUTPUT ${object} DEPENDS ${core}/${source}
                     COMMAND ${LOBULA_AVR_GCC} ${avr_flags} -w -c ${core}/${source} -o ${object})
  list(APPEND core_objects ${object})
endforeach()
add_custom_target(arduino_core DEPENDS ${core_objects})

set(LOBULA_AVR_INPUTS ${staged} ${core_objects} CACHE INTERNAL "")
set(LOBULA_AVR_COMMAND ${LOBULA_AVR_GCC} ${avr_flags} -std=gnu++11 -fno-exceptions -fno-threadsafe-statics -Wall -Wextra
    -Wl,--gc-sections -Wl,--defsym=__TEXT_REGION_LENGTH__=30720 -I${library}/src
    ${library}/src/lobula/hw/firmware/fast_float.S ${core_objects} CACHE INTERNAL "")

# Makes the target firmware_NAME, which compiles SKETCH to build/firmware/NAME.hex.
function(lobula_firmware name sketch)
  set(image ${LOBULA_FIRMWARE_DIR}/${name})
  add_custom_command(OUTPUT ${image}.hex BYPRODUCTS ${image}.elf DEPENDS arduino_tree arduino_core ${sketch} ${LOBULA_AVR_INPUTS}
                     COMMAND ${LOBULA_AVR_COMMAND} $<$<BOOL:${LOBULA_WERROR}>:-Werror> -x c++ ${sketch} -o ${image}.elf -lm
                     COMMAND ${LOBULA_AVR_OBJCOPY} -O ihex -R .eeprom ${image}.elf ${image}.hex
                     COMMAND_EXPAND_LISTS)
  add_custom_target(firmware_${name} DEPENDS ${image}.hex)
endfunction()

lobula_firmware(odometer ${library}/examples/Odometer/Odometer.ino)
lobula_firmware(px4flow ${library}/examples/Px4Flow/Px4Flow.ino)
add_custom_target(firmware ALL)
add_dependencies(firmware firmware_odometer firmware_px4flow arduino_library)
