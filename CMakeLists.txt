cmake_minimum_required(VERSION 3.20)
project(kermack VERSION 0.1.0 DESCRIPTION "An HTTP service for epidemic models" LANGUAGES C CXX)

option(KERMACK_TESTS "Build the tests" OFF)
option(KERMACK_WERROR "Treat compiler warnings as errors" OFF)
set(KERMACK_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_compile_definitions($<$<COMPILE_LANGUAGE:C>:_GNU_SOURCE> HAVE_INLINE)
# Neither math flag changes a result; they let loops with sqrt or a comparison be vectorised.
add_compile_options(-Wall -Wextra -Wshadow -Wformat=2 -Wvla -Wno-missing-field-initializers
  "$<$<COMPILE_LANGUAGE:C>:-Wstrict-prototypes;-Wmissing-prototypes>"
  -fno-math-errno -fno-trapping-math -fopenmp-simd -fstack-protector-strong)
if(KERMACK_WERROR)
  add_compile_options(-Werror)
endif()
if(KERMACK_SANITIZE)
  add_compile_definitions(KM_SANITIZED)
  add_compile_options(-fsanitize=${KERMACK_SANITIZE} -fno-sanitize-recover=all
    -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${KERMACK_SANITIZE})
endif()

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
include(scripts/cmake/embed.cmake)

add_subdirectory(core)
add_subdirectory(api)
add_subdirectory(server)
if(KERMACK_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()

include(scripts/package/package.cmake)
