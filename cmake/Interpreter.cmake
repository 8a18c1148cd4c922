# Sets PYTHON_EXECUTABLE, a Python that imports GNU Radio, and GR_PYTHON_DIR, where packages go.
# The names are those of GNU Radio's own build, so the options that its users know work here.

set(candidates ${PYTHON_EXECUTABLE} ${Python3_EXECUTABLE})
if(NOT candidates)
    find_program(PYTHON_ON_PATH python3)
    find_program(GRCC grcc)
    set(candidates "${PYTHON_ON_PATH}")
    if(GRCC)
        file(STRINGS "${GRCC}" first_line LIMIT_COUNT 1)
        string(REGEX REPLACE "^#! *" "" interpreter "${first_line}")
        list(APPEND candidates "${interpreter}")
    endif()
endif()

foreach(candidate IN LISTS candidates)
    execute_process(COMMAND "${candidate}" -c "import gnuradio.gr, sys; print(sys.executable)"
        RESULT_VARIABLE failed OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(NOT failed)
        break()
    endif()
endforeach()
if(failed)
    list(JOIN candidates " or " tried)
    message(FATAL_ERROR "GNU Radio cannot be imported by ${tried}. Install GNU Radio 3.10 "
        "(sudo apt install gnuradio), or name its Python with -DPYTHON_EXECUTABLE=PATH.")
endif()
set(PYTHON_EXECUTABLE "${found}" CACHE FILEPATH "The Python that imports GNU Radio" FORCE)
message(STATUS "Python: ${PYTHON_EXECUTABLE}")

# "Installed, but no module" comes from guessing this folder, so the interpreter is asked.
set(ask_for_folder [[
import os, site, sys
prefix = os.path.abspath(sys.argv[1])
searched = [os.path.relpath(folder, prefix) for folder in site.getsitepackages()]
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(next((folder for folder in searched if folder.startswith("lib")), usual))
]])
if(NOT GR_PYTHON_DIR)
    execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "${ask_for_folder}" "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
message(STATUS "Python packages go to ${GR_PYTHON_DIR} under ${CMAKE_INSTALL_PREFIX}")
