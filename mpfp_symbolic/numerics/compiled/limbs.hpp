// Numbers to and from signed 16-bit limbs, the most significant first, as `limbs.py` describes them.
#pragma once

#include "loops.hpp"

namespace words {

constexpr int limb_bits = 16;
constexpr int limbs_in_word = word_bits / limb_bits;
constexpr Word limb_bias = 0x8000800080008000;  // with it, each signed limb is a plain digit

// The word of the mantissa that starts at this bit, which may lie beyond either end.
template <int W>
Word word_at(const Whole<W>& mantissa, std::int64_t bit) {
    if (bit <= -word_bits || bit >= std::int64_t{W} * word_bits) return 0;
    if (bit < 0) return mantissa[0] << -bit;
    const std::int64_t k = bit / word_bits;
    return shifted_down(k + 1 < W ? mantissa[k + 1] : 0, mantissa[k], static_cast<int>(bit % word_bits));
}

// The nearest `count` limbs to a / 2^exponent, which must be at most 1/4 in size.
template <int W>
void split(const Real<W>& a, std::int64_t exponent, char* limbs, npy_intp count, npy_intp step) {
    const std::int64_t lowest = std::int64_t{W} * word_bits + exponent - a.exponent - count * limb_bits;
    const Word flip = Word{0} - Word{a.negative};
    Word carry = (word_at<W>(a.mantissa, lowest - 1) & 1) ^ Word { a.negative };
    for (npy_intp done = 0; done < count; done += limbs_in_word) {
        const Word partial = (word_at<W>(a.mantissa, lowest + done * limb_bits) ^ flip) + limb_bias;
        const Word total = partial + carry;
        carry = Word{partial < limb_bias} | Word{total < partial};
        Word digits = total ^ limb_bias;
        for (npy_intp k = done; k < std::min(done + limbs_in_word, count); ++k) {
            store(limbs + (count - 1 - k) * step, static_cast<std::uint16_t>(digits));
            digits >>= limb_bits;
        }
    }
}

// 2^shift times the whole number that the limbs spell. `whole` is room for them and their sign.
template <int W>
Real<W> joined(const char* limbs, npy_intp count, npy_intp step, std::int64_t shift, std::vector<Word>& whole,
               Rounding rounding) {
    const auto size = static_cast<int>(whole.size());
    Word borrow = 0;
    for (int j = 0; j < size; ++j) {
        Word digits = 0;
        for (npy_intp k = std::min(npy_intp{j + 1} * limbs_in_word, count) - 1; k >= npy_intp{j} * limbs_in_word; --k) {
            digits = digits << limb_bits | load<std::uint16_t>(limbs + (count - 1 - k) * step);
        }
        digits ^= limb_bias;
        whole[j] = digits - limb_bias - borrow;
        borrow = Word{digits < limb_bias + borrow};
    }
    const Word flip = Word{0} - borrow;
    Word carry = borrow;
    for (Word& word : whole) {
        word = (word ^ flip) + carry;
        carry = Word{word < carry};
    }
    return from_fraction<W>(borrow != 0, shift + std::int64_t{size} * word_bits, whole.data(), size, rounding);
}

// The signature is (),()->(n).
template <int W>
void split_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* /*data*/) {
    for (npy_intp k = 0; k < sizes[0]; ++k) {
        const auto value = load<Real<W>>(places[0] + k * steps[0]);
        split(value, load<std::int64_t>(places[1] + k * steps[1]), places[2] + k * steps[2], sizes[1], steps[3]);
    }
}

// The signature is (n),(),()->(). The third argument only names the dtype of the result.
template <int W>
void join_loop(char** places, const npy_intp* sizes, const npy_intp* steps, void* /*data*/) {
    const Rounding rounding = active_rounding<Real<W>>();
    std::vector<Word> whole(sizes[1] / limbs_in_word + 1);
    for (npy_intp k = 0; k < sizes[0]; ++k) {
        const auto shift = load<std::int64_t>(places[1] + k * steps[1]);
        store(places[3] + k * steps[3],
              joined<W>(places[0] + k * steps[0], sizes[1], steps[4], shift, whole, rounding));
    }
}

template <int W>
bool add_limb_loops(PyObject* module) {
    const int number = type_number<Real<W>>;
    const Registry own(module, number);
    return own.add("split", split_loop<W>, {number, NPY_INT64, NPY_INT16}) &&
           own.add("join", join_loop<W>, {NPY_INT16, NPY_INT64, number, number});
}

}  // namespace words
