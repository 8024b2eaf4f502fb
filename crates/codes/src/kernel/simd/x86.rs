//! The x86-64 kernels, in SSE, AVX2 and AVX-512 registers. With GFNI, multiplying by a constant is a
//! single product with an 8 by 8 bit matrix.

use std::arch::x86_64::*;
use std::ops::Range;

use super::vector::{self, Pair, Vector};
use super::{Pass, Simd, run_pass};
use crate::field::long_mul;

/// Yields the kernel that runs on `$vector`, if the processor has SSSE3 and every `$feature`.
macro_rules! kernel {
    ($name:literal, $vector:ty, $($feature:tt),+) => {{
        /// # Safety
        ///
        /// As for `run_pass`.
        $(#[target_feature(enable = $feature)])+
        unsafe fn entry(pass: &Pass, inputs: &[&[u8]], outputs: &mut [&mut [u8]], strip: Range<usize>) {
            // SAFETY: the caller's promise is passed on. Every feature used here implies SSSE3.
            unsafe {
                if strip.end >= <$vector>::BYTES {
                    run_pass::<$vector>(pass, inputs, outputs, strip);
                } else {
                    run_narrow(pass, inputs, outputs, strip);
                }
            }
        }
        (is_x86_feature_detected!("ssse3") $(&& is_x86_feature_detected!($feature))+)
            .then_some(Simd { name: $name, entry })
    }};
}

/// Fastest first.
pub(super) fn detect() -> impl Iterator<Item = Simd> {
    [
        kernel!("avx512-gfni", Pair<Zmm<true>>, "avx512f", "avx512bw", "gfni"),
        kernel!("avx2-gfni", Pair<Ymm<true>>, "avx2", "gfni"),
        kernel!("avx512", Pair<Zmm<false>>, "avx512f", "avx512bw"),
        kernel!("avx2", Pair<Ymm<false>>, "avx2"),
        kernel!("ssse3", Pair<Xmm>, "ssse3"),
    ]
    .into_iter()
    .flatten()
}

/// # Safety
///
/// As for `run_pass` on `Xmm`.
#[target_feature(enable = "ssse3")]
#[inline(never)]
unsafe fn run_narrow(
    pass: &Pass,
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
    strip: Range<usize>,
) {
    // SAFETY: the caller's promise is passed on.
    unsafe { run_pass::<Xmm>(pass, inputs, outputs, strip) }
}

/// For each factor, the matrix that GFNI expects: byte `7 - i` selects the input bits of output bit `i`.
static BIT_MATRICES: [i64; 256] = {
    let mut matrices = [0; 256];
    let mut entry = 0;
    while entry < 256 * 64 {
        let (factor, output, input) = (entry / 64, entry / 8 % 8, entry % 8);
        let bit = long_mul(factor as u8, 1 << input) >> output & 1;
        matrices[factor] |= (bit as i64) << (8 * (7 - output) + input);
        entry += 1;
    }
    matrices
};

#[inline(always)]
fn half_byte_products(factor: u8) -> [__m128i; 2] {
    // SAFETY: both types are 32 bytes for which every bit pattern is valid.
    unsafe { std::mem::transmute(vector::half_byte_products(factor)) }
}

/// Needs SSSE3.
#[derive(Clone, Copy)]
struct Xmm(__m128i);

impl Vector for Xmm {
    #[inline(always)]
    unsafe fn xor(self, other: Self) -> Self {
        // SAFETY: every x86-64 processor has SSE2.
        unsafe { Self(_mm_xor_si128(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn times(self, factor: u8) -> Self {
        let [low, high] = half_byte_products(factor);
        // SAFETY: the caller vouches for SSSE3.
        unsafe {
            let mask = _mm_set1_epi8(0x0f);
            let low = _mm_shuffle_epi8(low, _mm_and_si128(self.0, mask));
            let high = _mm_shuffle_epi8(high, _mm_and_si128(_mm_srli_epi64::<4>(self.0), mask));
            Self(_mm_xor_si128(low, high))
        }
    }
}

/// Needs AVX2, and GFNI if the parameter says so.
#[derive(Clone, Copy)]
struct Ymm<const GFNI: bool>(__m256i);

impl<const GFNI: bool> Vector for Ymm<GFNI> {
    #[inline(always)]
    unsafe fn xor(self, other: Self) -> Self {
        // SAFETY: the caller vouches for AVX2.
        unsafe { Self(_mm256_xor_si256(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn times(self, factor: u8) -> Self {
        // SAFETY: the caller vouches for AVX2, and for GFNI where it is used.
        unsafe {
            if GFNI {
                let matrix = _mm256_set1_epi64x(BIT_MATRICES[usize::from(factor)]);
                return Self(_mm256_gf2p8affine_epi64_epi8::<0>(self.0, matrix));
            }
            let [low, high] = half_byte_products(factor);
            let mask = _mm256_set1_epi8(0x0f);
            let low_halves = _mm256_and_si256(self.0, mask);
            let high_halves = _mm256_and_si256(_mm256_srli_epi64::<4>(self.0), mask);
            Self(_mm256_xor_si256(
                _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(low), low_halves),
                _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(high), high_halves),
            ))
        }
    }
}

/// Needs AVX-512 F and BW, and GFNI if the parameter says so.
#[derive(Clone, Copy)]
struct Zmm<const GFNI: bool>(__m512i);

impl<const GFNI: bool> Vector for Zmm<GFNI> {
    #[inline(always)]
    unsafe fn xor(self, other: Self) -> Self {
        // SAFETY: the caller vouches for AVX-512 F.
        unsafe { Self(_mm512_xor_si512(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn times(self, factor: u8) -> Self {
        // SAFETY: the caller vouches for AVX-512 F and BW, and for GFNI where it is used.
        unsafe {
            if GFNI {
                let matrix = _mm512_set1_epi64(BIT_MATRICES[usize::from(factor)]);
                return Self(_mm512_gf2p8affine_epi64_epi8::<0>(self.0, matrix));
            }
            let [low, high] = half_byte_products(factor);
            let mask = _mm512_set1_epi8(0x0f);
            let low_halves = _mm512_and_si512(self.0, mask);
            let high_halves = _mm512_and_si512(_mm512_srli_epi64::<4>(self.0), mask);
            Self(_mm512_xor_si512(
                _mm512_shuffle_epi8(_mm512_broadcast_i32x4(low), low_halves),
                _mm512_shuffle_epi8(_mm512_broadcast_i32x4(high), high_halves),
            ))
        }
    }
}
