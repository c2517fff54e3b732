cmake_minimum_required(VERSION 3.25)
project(pollgate VERSION 0.3.0 LANGUAGES CXX DESCRIPTION "Modbus to MQTT gateway with a SCADA value pipeline")

option(POLLGATE_TESTS "Build the tests" ON)
option(POLLGATE_WERROR "Treat warnings as errors" OFF)
option(POLLGATE_UNITY "Compile the unedited sources of each folder as one unit" ON)
set(POLLGATE_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

include(cmake/Toolchain.cmake)

add_subdirectory(decode)
add_subdirectory(config)
add_subdirectory(drivers)
add_subdirectory(daemon)
include(cmake/Package.cmake)

if(POLLGATE_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
