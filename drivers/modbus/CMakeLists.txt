pkg_check_modules(libmodbus REQUIRED IMPORTED_TARGET libmodbus)
pollgate_library(pollgate_modbus PUBLIC pollgate_io pollgate_log PRIVATE PkgConfig::libmodbus)
# An object of its own, so that the simulation can link another in its place.
set_source_files_properties(client/link.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

include(CheckCXXSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES PkgConfig::libmodbus)
check_cxx_symbol_exists(modbus_send_raw_request_tid modbus.h HAVE_MODBUS_SEND_RAW_REQUEST_TID)
if(HAVE_MODBUS_SEND_RAW_REQUEST_TID)
    target_compile_definitions(pollgate_modbus PRIVATE HAVE_MODBUS_SEND_RAW_REQUEST_TID)
endif()
