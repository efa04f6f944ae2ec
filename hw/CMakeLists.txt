find_package(fmt REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(ZLIB REQUIRED)
pkg_check_modules(minizip REQUIRED IMPORTED_TARGET minizip)
# For ROS bags.
find_package(BZip2 REQUIRED)
find_package(SQLite3 REQUIRED)
pkg_check_modules(lz4 REQUIRED IMPORTED_TARGET liblz4)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)

lobula_layer(hw EXCLUDE "/(firmware|virtual_board)/[^/]*$")
target_link_libraries(lobula_hw PUBLIC lobula::estimators PRIVATE lobula::files fmt::fmt PkgConfig::minizip ZLIB::ZLIB)
target_link_libraries(lobula_hw PRIVATE BZip2::BZip2 SQLite::SQLite3 PkgConfig::lz4 PkgConfig::zstd)
if(LOBULA_ONBOARD)
  return()
endif()

# FFmpeg is loaded when a video is opened, so only its headers are needed here.
pkg_check_modules(ffmpeg REQUIRED libavformat libavcodec libavutil)
target_include_directories(lobula_hw SYSTEM PRIVATE ${ffmpeg_INCLUDE_DIRS})
target_link_libraries(lobula_hw PRIVATE ${CMAKE_DL_LIBS})

include(firmware/firmware.cmake)
include(virtual_board/virtual_board.cmake)
