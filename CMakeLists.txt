cmake_minimum_required(VERSION 3.20)
project(fwi LANGUAGES NONE)

# With FWI_TARGET, the compiler is Zig's, which pip fetches, and it builds for that platform.
set(target "$ENV{FWI_TARGET}")
set(flags -O3 -fno-math-errno -fno-trapping-math -fopenmp-simd)
if(target)
  find_package(Python REQUIRED COMPONENTS Interpreter)
else()
  include(CheckLanguage)
  check_language(CXX)
  if(CMAKE_CXX_COMPILER)
    enable_language(CXX)
  endif()
  if(MSVC OR NOT CMAKE_CXX_COMPILER)
    message(FATAL_ERROR " fwi needs g++ or clang++, and found neither. Install a wheel, or set FWI_TARGET=native and pip fetches a compiler.")
  endif()
  find_package(Threads REQUIRED)
endif()

set(platform "${target}")
if(NOT target OR target STREQUAL "native")
  string(TOLOWER "${CMAKE_SYSTEM_PROCESSOR}-${CMAKE_SYSTEM_NAME}" platform)
endif()
set(suffix ".so")
if(platform MATCHES "windows")
  set(suffix ".dll")
elseif(platform MATCHES "macos|darwin")
  set(suffix ".dylib")
endif()

file(GLOB_RECURSE kernels CONFIGURE_DEPENDS kernels/*.h kernels/*.cpp)

# One library per instruction set, chosen at run time, so that a wheel runs on any machine.
function(add_kernels name type)
  if(target)
    set(library "${CMAKE_BINARY_DIR}/lib${name}${suffix}")
    add_custom_command(
      OUTPUT ${library} DEPENDS ${kernels} VERBATIM
      COMMAND Python::Interpreter -m ziglang c++ -target ${target} -mcpu=baseline -std=c++17 -w -s
              -shared -fPIC -fvisibility=hidden -Dreal=${type} ${flags} ${ARGN}
              ${CMAKE_SOURCE_DIR}/kernels/cpu/library.cpp -o ${library})
    add_custom_target(${name} ALL DEPENDS ${library})
    install(PROGRAMS ${library} DESTINATION fwi_kernels)
    return()
  endif()
  add_library(${name} MODULE kernels/cpu/library.cpp)
  set_target_properties(${name} PROPERTIES PREFIX "lib" SUFFIX ${suffix} CXX_STANDARD 17
                                           CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE real=${type})
  # Jamming the loop around a kernel's lanes would keep them from becoming one vector.
  target_compile_options(${name} PRIVATE ${flags} ${ARGN}
                                         $<$<CXX_COMPILER_ID:GNU>:-fno-loop-unroll-and-jam>)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} DESTINATION fwi_kernels)
endfunction()

add_kernels(float64_baseline double)
add_kernels(float32_baseline float)
if(platform MATCHES "^(x86_64|amd64)")
  add_kernels(float32_avx2 float -mavx2 -mfma)
  add_kernels(float32_avx512 float -mfma -mavx512f -mavx512vl -mavx512dq -mavx512bw
              -mprefer-vector-width=512)
endif()

# CUDA compiles the same sources at run time.
file(GLOB sources CONFIGURE_DEPENDS kernels/*.h)
install(FILES ${sources} kernels/__init__.py DESTINATION fwi_kernels)
# For `fwi demo`.
file(GLOB configs CONFIGURE_DEPENDS configs/*.yaml)
install(FILES ${configs} DESTINATION fwi_configs)
