# These objects define the clocks, `Timer`, `make_link` and the log, so the linker takes none from the libraries.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
add_library(simulated_world OBJECT ${sources})
target_link_libraries(simulated_world PUBLIC pollgate_daemon)
target_precompile_headers(simulated_world REUSE_FROM pollgate_precompiled)
pollgate_compile_by_folder(simulated_world ${sources})
# The real log needs an object of its own for that.
set_source_files_properties(${PROJECT_SOURCE_DIR}/drivers/log/log.cpp TARGET_DIRECTORY pollgate_log
                            PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

add_executable(simulation main.cpp)
target_link_libraries(simulation PRIVATE simulated_world)
add_test(NAME simulation COMMAND simulation --seeds 1 40)

file(GLOB scripted CONFIGURE_DEPENDS scripted/*.cpp)
add_executable(scripted_tests ${scripted} ../unit/main.cpp)
target_link_libraries(scripted_tests PRIVATE simulated_world doctest::doctest)
target_compile_definitions(scripted_tests PRIVATE DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
set_target_properties(scripted_tests PROPERTIES UNITY_BUILD ${POLLGATE_UNITY})
set_source_files_properties(../unit/main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
if(NOT POLLGATE_SANITIZE)
    target_compile_options(scripted_tests PRIVATE -O0 -U_FORTIFY_SOURCE)
endif()
add_test(NAME scripted COMMAND scripted_tests)
