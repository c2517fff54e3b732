# What `cmake --install` installs, and the .deb that `cpack` makes of it.

include(GNUInstallDirs)
set(CPACK_PACKAGE_CONTACT "The pollgate authors <pollgate@example.org>" CACHE STRING "The package's maintainer")

install(TARGETS pollgate)
install(FILES systemd/pollgate.sysusers DESTINATION lib/sysusers.d RENAME pollgate.conf)
install(FILES systemd/pollgate.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME pollgate)
install(FILES README.md CHANGELOG.md DESTINATION ${CMAKE_INSTALL_DOCDIR} OPTIONAL)
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} RENAME copyright)
install(DIRECTORY docs config/examples DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES systemd/serial.conf systemd/low-ports.conf config/pollgate.schema.json
        DESTINATION ${CMAKE_INSTALL_DATADIR}/pollgate)
install(DIRECTORY config/profiles DESTINATION ${CMAKE_INSTALL_DATADIR}/pollgate)
configure_file(cmake/Install.cmake.in Install.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/Install.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_DESCRIPTION
    "pollgate polls PLCs and meters over Modbus TCP and RTU. It validates, converts
and filters each value, checks its limits and alarms, and publishes it with its
quality to an MQTT broker or the log.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# The unit's reload needs /bin/kill, and postinst makes the user.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "procps, systemd | systemd-sysusers")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS mosquitto)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA CONFIGURE_DEPENDS systemd/debian/*)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
