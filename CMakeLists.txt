# The usual out-of-tree install:
#   mkdir build && cd build && cmake .. && make && ctest && sudo make install
cmake_minimum_required(VERSION 3.18)
project(gr-irspnc LANGUAGES NONE)
enable_testing()

option(IRSPNC_FETCH_DEPENDENCIES
    "Fetch missing Python packages with pip, into a folder that only gr-irspnc uses" ON)

include(cmake/Interpreter.cmake)

# The build tree is laid out as the install will be, so that ctest tries what gets installed.
set(stage "${PROJECT_BINARY_DIR}/stage")
set(packages "${stage}/python")
file(REMOVE_RECURSE "${packages}/irspnc" "${packages}/gnuradio")

function(stage_folder from to)
    file(GLOB_RECURSE names CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/${from}" "${from}/*")
    list(FILTER names EXCLUDE REGEX "__pycache__")
    if(from STREQUAL "grc")
        list(FILTER names EXCLUDE REGEX "\\.py$") # Companion's output
    endif()
    foreach(name IN LISTS names)
        configure_file("${from}/${name}" "${to}/${name}" COPYONLY)
    endforeach()
endfunction()

stage_folder(python/irspnc "${packages}/irspnc")
stage_folder(python/gnuradio "${packages}/gnuradio")
foreach(folder blocks grc rooms testbeds)
    stage_folder(${folder} "${packages}/irspnc/data/${folder}")
endforeach()

include(cmake/Dependencies.cmake)

function(make_launcher path bin_folder python_folder)
    file(RELATIVE_PATH packages_from_bin "${bin_folder}" "${python_folder}")
    configure_file(cmake/irspnc.in "${path}" @ONLY)
endfunction()

get_filename_component(python_folder "${GR_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
make_launcher("${stage}/bin/irspnc" "${stage}/bin" "${packages}")
make_launcher("${PROJECT_BINARY_DIR}/launcher/irspnc" "${CMAKE_INSTALL_PREFIX}/bin" "${python_folder}")

install(PROGRAMS "${PROJECT_BINARY_DIR}/launcher/irspnc" DESTINATION bin)
install(DIRECTORY "${packages}/" DESTINATION "${GR_PYTHON_DIR}" USE_SOURCE_PERMISSIONS
    MESSAGE_NEVER)
install(DIRECTORY blocks/ DESTINATION share/gnuradio/grc/blocks MESSAGE_NEVER)
install(DIRECTORY "${packages}/irspnc/data/grc/" DESTINATION share/gnuradio/examples/irspnc
    MESSAGE_NEVER)

add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake" VERBATIM)

add_test(NAME import COMMAND "${PYTHON_EXECUTABLE}" -c "from gnuradio import irspnc")
set_tests_properties(import PROPERTIES ENVIRONMENT "PYTHONPATH=${packages}:$ENV{PYTHONPATH}")
add_test(NAME flowgraphs COMMAND "${stage}/bin/irspnc" grc --compile scripts)
add_test(NAME demo COMMAND "${stage}/bin/irspnc" demo)
