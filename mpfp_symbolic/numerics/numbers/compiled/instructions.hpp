// The sets of vector instructions, one of which is chosen at run time. All give the same bits.
#pragma once

#include <array>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(WORDS_STANDARD)
#include <immintrin.h>
#define WORDS_HAS_VECTORS
#endif

namespace words {

// From the slowest to the quickest. A processor that has one has those before it.
enum Instructions : int { portable, avx2, avx512 };
constexpr std::array<const char*, 3> instruction_names{"portable", "AVX2", "AVX-512"};

inline Instructions best_instructions() {
#ifdef WORDS_HAS_VECTORS
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return avx512;
    if (__builtin_cpu_supports("avx2")) return avx2;
#endif
    return portable;
}

}  // namespace words
