add_executable(bench-driver driver.c ../support/threads.c)
target_include_directories(bench-driver PRIVATE ..)
target_link_libraries(bench-driver PRIVATE kermack_api)
