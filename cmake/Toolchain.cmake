# Compiler settings, and the helper that turns a folder into a target.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
# Assertions guard against our own bugs, and stay on in a release.
set(CMAKE_CXX_FLAGS_RELEASE "-O2")

find_program(CCACHE ccache)
if(CCACHE)
    # Without this sloppiness, ccache passes over every file that uses a precompiled header.
    set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_SLOPPINESS=pch_defines,time_macros
                                    ${CCACHE})
endif()

# Structs with default member values are filled with designated initializers throughout.
add_compile_options(-Wall -Wextra -Wconversion -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 reports these inside std::optional, std::variant and std::string (GCC bugs 80635 and 105329).
    # It also takes a source file of a unity build for a header, and objects to its private types.
    add_compile_options(-Wno-maybe-uninitialized -Wno-restrict -Wno-array-bounds -Wno-stringop-overflow
                        -Wno-stringop-overread -Wno-subobject-linkage)
    # On arm64 it notes each call that a GCC before 10 would have made differently.
    add_compile_options(-Wno-psabi)
else()
    add_compile_options(-Wno-sign-conversion -Wno-unknown-warning-option)
endif()
# A fused multiply-add rounds differently, so on arm64 a scaled value would differ from x86-64 in its last digit.
add_compile_options(-ffp-contract=off)
# Nothing replaces our functions at run time, so position-independent code may inline them too.
add_compile_options(-fno-semantic-interposition)
if(POLLGATE_WERROR)
    add_compile_options(-Werror)
endif()

if(POLLGATE_SANITIZE)
    add_compile_options(-fsanitize=${POLLGATE_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer -O1 -g1)
    add_compile_definitions(_GLIBCXX_ASSERTIONS)
    add_link_options(-fsanitize=${POLLGATE_SANITIZE})
elseif(NOT CMAKE_BUILD_TYPE STREQUAL "Debug")
    # What dpkg-buildflags gives with hardening=+all.
    add_compile_options(-fstack-protector-strong -Wformat -Werror=format-security -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
    add_link_options(-pie -Wl,-z,relro -Wl,-z,now)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(fmt REQUIRED)
set(Boost_USE_STATIC_LIBS ON)
find_package(Boost 1.81 REQUIRED COMPONENTS json)

file(CONFIGURE OUTPUT precompiled.cpp CONTENT "")
add_library(pollgate_precompiled OBJECT ${PROJECT_BINARY_DIR}/precompiled.cpp)
target_link_libraries(pollgate_precompiled PRIVATE fmt::fmt)
target_precompile_headers(pollgate_precompiled PRIVATE cmake/precompiled.hpp)

set(first_configured ${PROJECT_BINARY_DIR}/first_configured)
if(NOT EXISTS ${first_configured})
    file(TOUCH ${first_configured})
endif()

# The sources of each folder are compiled as one unit, which makes a first build much quicker. So two files of a folder
# cannot give one name to two private things. A file that was edited after the build folder was made is compiled alone,
# which keeps the next rebuild quick.
function(pollgate_compile_by_folder target)
    set_target_properties(${target} PROPERTIES UNITY_BUILD ${POLLGATE_UNITY} UNITY_BUILD_MODE GROUP)
    foreach(source ${ARGN})
        cmake_path(GET source PARENT_PATH folder)
        cmake_path(GET folder FILENAME group)
        if(${first_configured} IS_NEWER_THAN ${source})
            set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
        endif()
    endforeach()
endfunction()

# pollgate_library(NAME [link arguments...]): every source below the current folder, as a static library.
function(pollgate_library name)
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
    list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
    add_library(${name} STATIC ${sources})
    target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
    target_link_libraries(${name} ${ARGN})
    target_precompile_headers(${name} REUSE_FROM pollgate_precompiled)
    pollgate_compile_by_folder(${name} ${sources})
endfunction()
