# Links an installed paradiag:  cmake -S tutorials -B out -DCMAKE_PREFIX_PATH=<prefix> && cmake --build out
cmake_minimum_required(VERSION 3.13)
project(time_ranks C)

find_package(MPI REQUIRED COMPONENTS C)
find_package(PkgConfig REQUIRED)
pkg_check_modules(PARADIAG REQUIRED IMPORTED_TARGET paradiag)

add_executable(time_ranks time_ranks.c)
target_link_libraries(time_ranks PkgConfig::PARADIAG MPI::MPI_C m)
