// Complex numbers of W words in each part. As in float64, a result is accurate relative to its modulus.
#pragma once

#include "real.hpp"

namespace words {

template <int W>
struct Complex {
    Real<W> real, imag;
};

// What code that serves both kinds of number needs to know of each.
template <class Number>
struct Traits;

template <int W>
struct Traits<Real<W>> {
    static constexpr int width = W;
    static constexpr bool is_complex = false;
    static Real<W> of(const Real<W>& real, const Real<W>& /*imag*/ = {}) { return real; }
};

template <int W>
struct Traits<Complex<W>> {
    static constexpr int width = W;
    static constexpr bool is_complex = true;
    static Complex<W> of(const Real<W>& real, const Real<W>& imag = {}) { return {real, imag}; }
};

template <int W>
Real<W> real_part(const Real<W>& a) {
    return a;
}

template <int W>
Real<W> imag_part(const Real<W>& /*a*/) {
    return {};
}

template <int W>
Real<W> real_part(const Complex<W>& a) {
    return a.real;
}

template <int W>
Real<W> imag_part(const Complex<W>& a) {
    return a.imag;
}

// A function of a real number, on each part.
template <class Result, class Number, class Function>
Result on_parts(const Number& a, Function function) {
    if constexpr (Traits<Number>::is_complex) {
        return Traits<Result>::of(function(a.real), function(a.imag));
    } else {
        return Traits<Result>::of(function(a));
    }
}

template <class Result, class Number>
Result converted(const Number& a, Rounding rounding) {
    return on_parts<Result>(a, [=](const auto& part) { return resized<Traits<Result>::width>(part, rounding); });
}

template <class Number>
Number conjugated(const Number& a) {
    return Traits<Number>::of(real_part(a), negated(imag_part(a)));
}

template <class Number>
bool is_zero(const Number& a) {
    return real_part(a).kind == Kind::zero && imag_part(a).kind == Kind::zero;
}

template <class Number>
bool is_finite(const Number& a) {
    return real_part(a).kind <= Kind::finite && imag_part(a).kind <= Kind::finite;
}

template <int W>
Complex<W> negated(const Complex<W>& a) {
    return {negated(a.real), negated(a.imag)};
}

template <int W>
bool equal(const Complex<W>& a, const Complex<W>& b) {
    return equal(a.real, b.real) && equal(a.imag, b.imag);
}

template <int W>
Complex<W> add(const Complex<W>& a, const Complex<W>& b, Rounding rounding) {
    return {add(a.real, b.real, rounding), add(a.imag, b.imag, rounding)};
}

template <int W>
Complex<W> subtract(const Complex<W>& a, const Complex<W>& b, Rounding rounding) {
    return add(a, negated(b), rounding);
}

template <int W>
Complex<W> multiply(const Complex<W>& a, const Complex<W>& b, Rounding rounding) {
    return {subtract(multiply(a.real, b.real, rounding), multiply(a.imag, b.imag, rounding), rounding),
            add(multiply(a.real, b.imag, rounding), multiply(a.imag, b.real, rounding), rounding)};
}

template <int W>
Complex<W> multiply(const Complex<W>& a, const Real<W>& b, Rounding rounding) {
    return {multiply(a.real, b, rounding), multiply(a.imag, b, rounding)};
}

template <int W>
Complex<W> multiply(const Real<W>& a, const Complex<W>& b, Rounding rounding) {
    return multiply(b, a, rounding);
}

template <int W>
Real<W> squared_modulus(const Complex<W>& a) {
    return add(multiply(a.real, a.real, {}), multiply(a.imag, a.imag, {}), {});
}

template <int W>
Complex<W> divide(const Complex<W>& a, const Complex<W>& b, Rounding rounding) {
    const bool is_real = b.imag.kind == Kind::zero;
    const Complex<W> above = is_real ? a : multiply(a, conjugated(b), {});
    const Real<W> below = is_real ? b.real : squared_modulus(b);
    return {divide(above.real, below, rounding), divide(above.imag, below, rounding)};
}

template <int W>
Real<W> modulus(const Real<W>& a, Rounding rounding) {
    return resized<W>(magnitude(a), rounding);
}

template <int W>
Real<W> modulus(const Complex<W>& a, Rounding rounding) {
    return a.imag.kind == Kind::zero ? modulus(a.real, rounding) : square_root(squared_modulus(a), rounding);
}

// By squaring, with one more word, since each squaring doubles the error so far.
template <template <int> class Number, int W>
Number<W> power(const Number<W>& a, std::int64_t exponent, Rounding rounding) {
    if (exponent == 2) return multiply(a, a, rounding);
    const Number<W + 1> one = Traits<Number<W + 1>>::of(from_integer<W + 1>(1));
    Number<W + 1> result = one;
    auto square = converted<Number<W + 1>>(a, {});
    for (std::int64_t rest = exponent; rest != 0; rest /= 2) {
        if (rest % 2 != 0) result = multiply(result, square, {});
        square = multiply(square, square, {});
    }
    const auto narrow = converted<Number<W>>(result, exponent < 0 ? Rounding{} : rounding);
    return exponent < 0 ? divide(converted<Number<W>>(one, {}), narrow, rounding) : narrow;
}

// The least e with |a| < 2^e for a real number, and half a bit more than that of its larger part for a complex one.
// It is minus infinity for zero, and for what is not finite.
template <class Number>
double size_exponent(const Number& a) {
    const auto of_part = [](const auto& part) {
        return part.kind == Kind::finite ? part.exponent : -std::numeric_limits<double>::infinity();
    };
    return std::max(of_part(real_part(a)), of_part(imag_part(a))) + (Traits<Number>::is_complex ? 0.5 : 0.0);
}

}  // namespace words
