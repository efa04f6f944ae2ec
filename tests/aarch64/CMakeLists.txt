# estimators/ and the drivers with their tests, for a 64-bit Raspberry Pi. run.sh beside this file builds it, with
# Debian's arm64 libraries unpacked in SYSROOT.
cmake_minimum_required(VERSION 3.22)

set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)
set(CMAKE_FIND_ROOT_PATH ${SYSROOT})
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE ONLY)
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu)
project(lobula_aarch64 LANGUAGES CXX)

cmake_path(SET root NORMALIZE ${CMAKE_CURRENT_SOURCE_DIR}/../..)
set(CMAKE_UNITY_BUILD ON)
# Compiling takes most of the time, so there is less optimisation than on a Pi.
add_compile_options(-O1 -DNDEBUG -Wno-psabi)
include(${root}/cmake/targets.cmake)
add_subdirectory(${root}/estimators estimators)
# The kernels are built as they are for a Pi.
file(GLOB_RECURSE kernels ${root}/estimators/*_kernels.cpp)
set_source_files_properties(${kernels} TARGET_DIRECTORY lobula_estimators PROPERTIES COMPILE_OPTIONS -O2)

find_package(GTest REQUIRED CONFIG)
find_package(hwy REQUIRED)
find_package(rapidcheck REQUIRED)
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/include/hw/lobula)
foreach(layer IN ITEMS files hw)
  file(CREATE_LINK ${root}/${layer} ${PROJECT_BINARY_DIR}/include/hw/lobula/${layer} SYMBOLIC)
endforeach()

# The Linux side of the drivers is only compiled: its tests need the whole program.
file(GLOB linux_sources CONFIGURE_DEPENDS ${root}/hw/devices/*.cpp ${root}/hw/linux/*.cpp)
add_library(linux_drivers OBJECT)
lobula_sources(linux_drivers ${linux_sources})
target_compile_options(linux_drivers PRIVATE -O0)
target_include_directories(linux_drivers PRIVATE ${PROJECT_BINARY_DIR}/include/hw)
target_include_directories(linux_drivers SYSTEM PRIVATE ${SYSROOT}/usr/include)
target_link_libraries(linux_drivers PRIVATE lobula::estimators)

# So are the simulator's kernels, which are part of the on-board build.
file(CREATE_LINK ${root}/sim ${PROJECT_BINARY_DIR}/include/hw/lobula/sim SYMBOLIC)
file(GLOB_RECURSE sim_kernels CONFIGURE_DEPENDS ${root}/sim/*_kernels.cpp)
add_library(sim_kernels OBJECT)
lobula_sources(sim_kernels ${sim_kernels})
target_include_directories(sim_kernels PRIVATE ${PROJECT_BINARY_DIR}/include/hw)
target_link_libraries(sim_kernels PRIVATE lobula::estimators hwy::hwy)

file(GLOB support_sources CONFIGURE_DEPENDS ${root}/tests/support/*.cpp)
add_library(test_support STATIC)
lobula_sources(test_support ${support_sources})
target_include_directories(test_support PUBLIC ${root}/tests ${PROJECT_BINARY_DIR}/include/hw)
target_link_libraries(test_support PUBLIC lobula::estimators GTest::gtest GTest::gmock hwy::hwy rapidcheck)
target_precompile_headers(test_support PRIVATE ${LOBULA_COMMON_HEADERS} <gmock/gmock.h>)

# Left out: estimators/vision, whose referee is OpenCV, and the Monte Carlo tests that take minutes in an emulator.
set(slow_tests ReferenceFlight.* WideField.CovariancesAreConsistent JointAltitude.*)
enable_testing()
foreach(folder IN ITEMS estimators/inertial estimators/wide_field estimators/sofia estimators/core estimators/kernels
                        hw/drivers)
  string(MAKE_C_IDENTIFIER "test_${folder}" program)
  file(GLOB sources CONFIGURE_DEPENDS ${root}/tests/${folder}/*.cpp)
  add_executable(${program})
  lobula_sources(${program} ${sources})
  target_link_libraries(${program} PRIVATE test_support GTest::gtest_main)
  lobula_reuse_headers(${program} test_support)
  list(JOIN slow_tests : filter)
  add_test(NAME ${folder} COMMAND ${program} --gtest_filter=-${filter} WORKING_DIRECTORY ${root})
  set_tests_properties(${folder} PROPERTIES ENVIRONMENT RC_PARAMS=seed=1)
endforeach()
