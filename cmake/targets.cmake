# How every target of the project is declared.

include(GNUInstallDirs)
include(${CMAKE_CURRENT_LIST_DIR}/export.cmake)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# Parsing these takes half of a typical file's compile time.
set(LOBULA_COMMON_HEADERS <Eigen/Core> <Eigen/Geometry> <filesystem> <functional> <map> <memory> <optional> <span>
                          <string> <variant> <vector>)

# Gives TARGET the project's warnings and SOURCES. Unity builds join the files of one folder, except the
# Highway kernels, which include themselves once per instruction set.
function(lobula_sources target)
  if(LOBULA_LEFT_OUT)
    list(FILTER ARGN EXCLUDE REGEX "/(${LOBULA_LEFT_OUT})[^/]*$")
  endif()
  target_sources(${target} PRIVATE ${ARGN})
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -fno-math-errno
                                           $<$<BOOL:${LOBULA_WERROR}>:-Werror>)
  # Under the sanitizers, optimising the layers that do little arithmetic takes far longer than it saves.
  if(LOBULA_UNOPTIMISED AND target MATCHES "^(lobula|test)_(${LOBULA_UNOPTIMISED})")
    target_compile_options(${target} PRIVATE -O0)
  endif()
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    # Kernels keep vectors in structs, which SVE's have no size for. NEON serves those processors.
    target_compile_definitions(${target} PRIVATE HWY_DISABLED_TARGETS=HWY_SVE+HWY_SVE2+HWY_SVE_256+HWY_SVE2_128)
    # That leaves nothing to choose at run time, so Highway is told that it cannot. It would otherwise mark every
    # function as using the AES extension, and GCC then refuses the constructors of those structs.
    target_compile_definitions(${target} PRIVATE TOOLCHAIN_MISS_SYS_AUXV_H)
  else()
    # SSSE3 alone means a processor from before 2008; the portable target serves those.
    target_compile_definitions(${target} PRIVATE HWY_DISABLED_TARGETS=HWY_SSSE3)
  endif()
  set_target_properties(${target} PROPERTIES UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS ARGN)
    if(source MATCHES "_kernels\\.cpp$")
      set_source_files_properties(${source} PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
    else()
      cmake_path(RELATIVE_PATH source BASE_DIRECTORY ${PROJECT_SOURCE_DIR} OUTPUT_VARIABLE relative)
      cmake_path(GET relative PARENT_PATH folder)
      string(MAKE_C_IDENTIFIER "${folder}" group)
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
    endif()
  endforeach()
endfunction()

# Lets PROGRAM use the precompiled header of the library OWNER, which needs -fPIC in place of -fPIE.
function(lobula_reuse_headers program owner)
  target_precompile_headers(${program} REUSE_FROM ${owner})
  set_target_properties(${program} PROPERTIES POSITION_INDEPENDENT_CODE OFF)
  target_compile_options(${program} PRIVATE -fPIC)
endfunction()

# Makes the current folder the library lobula::LAYER, whose headers are <lobula/LAYER/...>. Each layer has an
# include root of its own, so that an include against the layering does not compile.
function(lobula_layer layer)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "EXCLUDE" "")
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp *.hpp)
  if(arg_EXCLUDE)
    list(FILTER sources EXCLUDE REGEX ${arg_EXCLUDE})
  endif()
  set(root ${PROJECT_BINARY_DIR}/include/${layer})
  file(MAKE_DIRECTORY ${root}/lobula)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${root}/lobula/${layer} SYMBOLIC)
  add_library(lobula_${layer} STATIC)
  add_library(lobula::${layer} ALIAS lobula_${layer})
  lobula_sources(lobula_${layer} ${sources})
  target_include_directories(lobula_${layer} PUBLIC $<BUILD_INTERFACE:${root}>)
  target_compile_features(lobula_${layer} PUBLIC cxx_std_20)
  set_target_properties(lobula_${layer} PROPERTIES LINKER_LANGUAGE CXX)
  target_precompile_headers(lobula_${layer} REUSE_FROM lobula_common_headers)
  lobula_export(${layer})
endfunction()

# Owns the precompiled header. It links nothing but Eigen, so that its macros suit every layer.
find_package(Eigen3 3.4 REQUIRED NO_MODULE)
file(CONFIGURE OUTPUT common_headers.cpp CONTENT "")
add_library(lobula_common_headers OBJECT)
lobula_sources(lobula_common_headers ${PROJECT_BINARY_DIR}/common_headers.cpp)
target_link_libraries(lobula_common_headers PRIVATE Eigen3::Eigen)
target_precompile_headers(lobula_common_headers PRIVATE ${LOBULA_COMMON_HEADERS})
