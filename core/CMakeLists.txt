find_package(GSL REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(kermack_core STATIC ${sources})
set_target_properties(kermack_core PROPERTIES OUTPUT_NAME kermack)
target_include_directories(kermack_core PUBLIC include PRIVATE .)
target_link_libraries(kermack_core PUBLIC GSL::gsl Threads::Threads m)
