cmake_minimum_required(VERSION 3.18)
project(fwi LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(OpenMP)
if(NOT OpenMP_CXX_FOUND)
  message(WARNING "OpenMP was not found: each shot will run on one thread.")
endif()

# One library per instruction set, chosen at run time, so that a wheel runs on any machine.
function(add_kernels name type)
  add_library(${name} MODULE kernels/cpu/library.cpp)
  set_target_properties(${name} PROPERTIES PREFIX "lib" SUFFIX ".so")
  target_compile_definitions(${name} PRIVATE real=${type})
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -fno-trapping-math -fopenmp-simd ${ARGN})
  # Jamming the loop around a kernel's lanes would keep them from becoming one vector.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-loop-unroll-and-jam>)
  if(OpenMP_CXX_FOUND)
    target_link_libraries(${name} PRIVATE OpenMP::OpenMP_CXX)
  endif()
  install(TARGETS ${name} DESTINATION fwi_kernels)
endfunction()

add_kernels(float64_baseline double)
add_kernels(float32_baseline float)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(float32_avx2 float -mavx2 -mfma)
  add_kernels(float32_avx512 float -mfma -mavx512f -mavx512vl -mavx512dq -mavx512bw
              -mprefer-vector-width=512)
endif()

# CUDA compiles the same sources at run time.
file(GLOB sources CONFIGURE_DEPENDS kernels/*.h)
install(FILES ${sources} kernels/__init__.py DESTINATION fwi_kernels)
