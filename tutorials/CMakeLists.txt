# Links an installed paradiag:  cmake -S tutorials -B out -DCMAKE_PREFIX_PATH=<prefix> && cmake --build out
cmake_minimum_required(VERSION 3.13)
project(tutorials C)

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
endif()

find_package(paradiag 0.1 REQUIRED)

add_executable(time_ranks time_ranks.c)
target_link_libraries(time_ranks paradiag::paradiag)

if(CMAKE_Fortran_COMPILER AND TARGET paradiag::fortran)
  add_executable(cooling cooling.F90)
  target_link_libraries(cooling paradiag::fortran)
endif()
