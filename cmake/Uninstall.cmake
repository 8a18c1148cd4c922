# Removes what the last `make install` in this build folder put in place.
cmake_minimum_required(VERSION 3.18)

if(NOT EXISTS "${CMAKE_CURRENT_BINARY_DIR}/install_manifest.txt")
    message(FATAL_ERROR "Nothing was installed from this build folder.")
endif()
file(STRINGS "${CMAKE_CURRENT_BINARY_DIR}/install_manifest.txt" installed ENCODING UTF-8)
list(TRANSFORM installed PREPEND "$ENV{DESTDIR}")
file(REMOVE ${installed})

# Our own folders go whole, because Python has left its bytecode in them.
set(folders ${installed})
list(FILTER folders INCLUDE REGEX "/irspnc/__init__\\.py$")
list(TRANSFORM folders REPLACE "/__init__\\.py$" "")
foreach(folder IN LISTS folders)
    file(REMOVE_RECURSE "${folder}" "${folder}.dependencies")
endforeach()

# The examples' folder stays if the user has put anything in it.
set(examples ${installed})
list(FILTER examples INCLUDE REGEX "/examples/irspnc/[^/]*$")
list(TRANSFORM examples REPLACE "/[^/]*$" "")
list(REMOVE_DUPLICATES examples)
execute_process(COMMAND rmdir ${examples} ERROR_QUIET)

foreach(path IN LISTS installed)
    if(EXISTS "${path}")
        message(FATAL_ERROR "Could not remove ${path}: run this as the user who installed it.")
    endif()
endforeach()
message(STATUS "gr-irspnc is uninstalled")
