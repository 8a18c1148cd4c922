# Distributions do not package everything that gr-irspnc needs. What is missing is fetched at build
# time into irspnc.dependencies beside the package, which nothing but irspnc puts on sys.path.

set(helper "${PYTHON_EXECUTABLE}" -s "${PROJECT_SOURCE_DIR}/cmake/dependencies.py")
set(private "${packages}/irspnc.dependencies")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml)

execute_process(COMMAND ${helper}
    RESULT_VARIABLE failed OUTPUT_VARIABLE missing OUTPUT_STRIP_TRAILING_WHITESPACE)
if(failed)
    message(FATAL_ERROR "Could not list the Python packages of ${PYTHON_EXECUTABLE}.")
elseif(NOT missing)
    file(REMOVE_RECURSE "${private}" "${PROJECT_BINARY_DIR}/fetched")
elseif(NOT IRSPNC_FETCH_DEPENDENCIES)
    file(REMOVE_RECURSE "${private}" "${PROJECT_BINARY_DIR}/fetched")
    message(WARNING "gr-irspnc will not run until ${PYTHON_EXECUTABLE} has: ${missing}")
else()
    message(STATUS "Python packages that the build will fetch with pip: ${missing}")
    add_custom_command(OUTPUT fetched
        COMMAND ${helper} "${private}"
        COMMAND "${CMAKE_COMMAND}" -E touch fetched
        DEPENDS pyproject.toml
        COMMENT "Fetching Python packages; this takes a minute or two"
        VERBATIM)
    add_custom_target(dependencies ALL DEPENDS fetched)
    file(APPEND "${packages}/irspnc/__init__.py" [[

# Added by the CMake install: the packages that it fetched are in the folder beside this one.
import sys as _sys

_sys.path.insert(0, __path__[0] + ".dependencies")
]])
endif()
