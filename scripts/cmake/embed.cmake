# kermack_embed(TARGET SYMBOL [KEEP_EXTENSION] FILES file...) compiles files into a target as
# `const km_builtin SYMBOL[]`, named by their file names and ending with a NULL name. A NUL follows
# each content. The files, given by full paths, may be the outputs of custom commands.
if(NOT CMAKE_SCRIPT_MODE_FILE)
  function(kermack_embed target symbol)
    cmake_parse_arguments(arg "KEEP_EXTENSION" "" "FILES" ${ARGN})
    set(source ${CMAKE_CURRENT_BINARY_DIR}/${symbol}.c)
    add_custom_command(OUTPUT ${source}
      COMMAND ${CMAKE_COMMAND} -Dsource=${source} -Dsymbol=${symbol} "-Dfiles=${arg_FILES}"
        -Dkeep_extension=${arg_KEEP_EXTENSION} -P ${CMAKE_CURRENT_FUNCTION_LIST_FILE}
      DEPENDS ${arg_FILES} ${CMAKE_CURRENT_FUNCTION_LIST_FILE}
      VERBATIM)
    target_sources(${target} PRIVATE ${source})
  endfunction()
  return()
endif()

set(rows "")
foreach(file IN LISTS files)
  if(keep_extension)
    get_filename_component(name ${file} NAME)
  else()
    get_filename_component(name ${file} NAME_WLE)
  endif()
  file(SIZE ${file} size)
  file(READ ${file} hex HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" escaped "${hex}")
  string(APPEND rows "{\"${name}\", {\"${escaped}\", ${size}}},\n")
endforeach()
file(WRITE ${source} "#include \"api.h\"\nconst km_builtin ${symbol}[] = {\n${rows}{0}};\n")
