# The Debian packages of `cpack`: lobula from the full build, and lobula-onboard from the on-board one.
set(LOBULA_MAINTAINER "The Lobula contributors <maintainers@lobula.invalid>" CACHE STRING
    "Who answers for the Debian package, as NAME <ADDRESS>")

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME ${LOBULA_PACKAGE})
set(CPACK_PACKAGE_CONTACT ${LOBULA_MAINTAINER})
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE
                                                WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
if(LOBULA_ONBOARD)
  set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "optic-flow estimators for a vehicle's own computer")
  set(CPACK_PACKAGE_DESCRIPTION "The lobula program for real sensors and logs, without the simulator,\nand its systemd unit.")
  set(CPACK_DEBIAN_PACKAGE_CONFLICTS lobula)
  # Headers and libraries come with the full package.
  set(CPACK_INSTALL_CMAKE_PROJECTS ${PROJECT_BINARY_DIR} ${PROJECT_NAME} program /)
else()
  set(CPACK_PACKAGE_DESCRIPTION "The lobula program with its scenarios and manual, and the C++ libraries\nbehind it.")
  set(CPACK_DEBIAN_PACKAGE_CONFLICTS lobula-onboard)
  set(CPACK_DEBIAN_PACKAGE_SUGGESTS "cmake, g++, libeigen3-dev, openmpi-bin")
  if(ffmpeg_libavformat_VERSION MATCHES "^([0-9]+)")
    # It is loaded when a video is opened, so dpkg-shlibdeps cannot see it.
    set(CPACK_DEBIAN_PACKAGE_DEPENDS "libavformat${CMAKE_MATCH_1} | libavformat-extra${CMAKE_MATCH_1}")
  endif()
endif()

# Debian's policy asks for a changelog. SOURCE_DATE_EPOCH fixes its date.
string(TIMESTAMP today "%a, %d %b %Y %H:%M:%S +0000" UTC)
file(WRITE ${PROJECT_BINARY_DIR}/changelog
     "${LOBULA_PACKAGE} (${PROJECT_VERSION}) unstable; urgency=medium\n\n"
     "  * Version ${PROJECT_VERSION}. The source's history lists the changes.\n\n -- ${LOBULA_MAINTAINER}  ${today}\n")
install(CODE "execute_process(COMMAND gzip -9nkf \"${PROJECT_BINARY_DIR}/changelog\" COMMAND_ERROR_IS_FATAL ANY)"
        COMPONENT program)
install(FILES ${PROJECT_BINARY_DIR}/changelog.gz DESTINATION ${doc_folder} COMPONENT program)

include(CPack)
