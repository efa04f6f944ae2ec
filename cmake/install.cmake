# `cmake --install` and `cpack`. The libraries install themselves through export.cmake.
include(CheckCXXSymbolExists)
include(CMakePackageConfigHelpers)

# Each of these is promised for good. They include nothing of ours but one another.
set(public_headers
    estimators/keys.hpp estimators/types.hpp
    estimators/core/error.hpp estimators/core/estimate.hpp estimators/core/estimator.hpp estimators/core/geometry.hpp
    estimators/core/lane_array.hpp estimators/core/lens.hpp estimators/core/parameters.hpp
    estimators/core/ray_table.hpp estimators/core/rig.hpp estimators/core/sample.hpp estimators/core/source.hpp
    estimators/core/truth.hpp estimators/core/units.hpp
    sim/simulate.hpp hw/read_log.hpp tools/program.hpp)
foreach(header IN LISTS public_headers)
  cmake_path(GET header PARENT_PATH folder)
  string(REGEX REPLACE "/.*" "" layer ${header})
  if(TARGET lobula_${layer})
    install(FILES ${header} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/lobula/${folder} COMPONENT development)
  endif()
endforeach()

# Under AVX, Eigen aligns a quaternion to 32 bytes, so a user's -march=native would lay out an Estimate differently.
check_cxx_symbol_exists(__AVX__ cstddef LOBULA_BUILT_WITH_AVX)
if(NOT LOBULA_BUILT_WITH_AVX)
  target_compile_definitions(lobula_estimators INTERFACE $<INSTALL_INTERFACE:EIGEN_MAX_ALIGN_BYTES=16>)
endif()

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/lobula)
install(EXPORT lobula NAMESPACE lobula:: FILE lobulaTargets.cmake DESTINATION ${package_folder} COMPONENT development)
configure_package_config_file(cmake/lobulaConfig.cmake.in package/lobulaConfig.cmake INSTALL_DESTINATION ${package_folder})
write_basic_package_version_file(package/lobulaConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(DIRECTORY ${PROJECT_BINARY_DIR}/package/ DESTINATION ${package_folder} COMPONENT development)

set(LOBULA_PACKAGE lobula)
set(doc_folder ${CMAKE_INSTALL_DOCDIR})
if(LOBULA_ONBOARD)
  set(LOBULA_PACKAGE lobula-onboard)
  string(APPEND doc_folder -onboard)
endif()
set(data_folder ${CMAKE_INSTALL_DATADIR}/lobula)

# Installs the manual page of PROGRAM, if that has been built and can run here. LEFT_OUT are commands that it lacks.
function(lobula_manual_page program about left_out)
  if(CMAKE_CROSSCOMPILING)
    return()
  endif()
  set(page ${PROJECT_BINARY_DIR}/${program}.1)
  install(CODE "if(EXISTS \"$<TARGET_FILE:${program}>\")
    execute_process(COMMAND \"${CMAKE_COMMAND}\" \"-DPROGRAM=$<TARGET_FILE:${program}>\" \"-DABOUT=${about}\"
                    -DDOC_FOLDER=${doc_folder} \"-DOUTPUT=${page}\" \"-DLEFT_OUT=${left_out}\"
                    -P \"${PROJECT_SOURCE_DIR}/cmake/manual_page.cmake\" COMMAND_ERROR_IS_FATAL ANY)
  endif()" COMPONENT program)
  install(FILES ${page}.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT program OPTIONAL)
endfunction()

install(TARGETS lobula COMPONENT program)
install(FILES LICENSE DESTINATION ${doc_folder} RENAME copyright COMPONENT program)
if(LOBULA_ONBOARD)
  lobula_manual_page(lobula "optic-flow estimators on real sensors and logs" "study;design")
  install(FILES tools/onboard/lobula.service DESTINATION lib/systemd/system COMPONENT program)
  install(DIRECTORY scenarios/rigs DESTINATION ${data_folder}/scenarios COMPONENT program)
  install(FILES docs/hardware.md docs/mavlink.md docs/scenario-reference.md DESTINATION ${doc_folder} COMPONENT program)
  include(${CMAKE_CURRENT_LIST_DIR}/package.cmake)
  return()
endif()

lobula_manual_page(lobula "optic-flow simulator with closed-loop estimators" "")
if(TARGET lobula-emulate)
  install(TARGETS lobula-emulate COMPONENT program OPTIONAL)
  lobula_manual_page(lobula-emulate "an emulated Arduino that runs the firmware of Lobula" "")
endif()
install(DIRECTORY scenarios DESTINATION ${data_folder} COMPONENT program)
install(DIRECTORY docs/ DESTINATION ${doc_folder} COMPONENT program PATTERN __pycache__ EXCLUDE PATTERN build EXCLUDE)
if(NOT CMAKE_CROSSCOMPILING)
  set(schema ${PROJECT_BINARY_DIR}/lobula.schema.json)
  install(CODE "execute_process(COMMAND \"$<TARGET_FILE:lobula>\" schema OUTPUT_FILE \"${schema}\"
                                COMMAND_ERROR_IS_FATAL ANY)" COMPONENT program)
  install(FILES ${schema} DESTINATION ${data_folder} COMPONENT program)
endif()
# The Arduino library and the firmware images, where they have been built.
install(FILES ${PROJECT_BINARY_DIR}/firmware/Lobula.zip ${PROJECT_BINARY_DIR}/firmware/odometer.hex
              ${PROJECT_BINARY_DIR}/firmware/px4flow.hex
        DESTINATION ${data_folder}/firmware COMPONENT program OPTIONAL)

include(${CMAKE_CURRENT_LIST_DIR}/package.cmake)
