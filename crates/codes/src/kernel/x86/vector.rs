//! Vectors of field elements in SSE, AVX2 and AVX-512 registers.
//!
//! Multiplying by a constant is linear over GF(2). It is therefore either two 16-entry look-ups, one
//! for each half of a byte, or with GFNI a single product with an 8 by 8 bit matrix.

use std::arch::x86_64::*;

use crate::field::long_mul;

/// For each factor, its products with every low half of a byte, then with every high half.
#[repr(align(64))]
struct HalfByteProducts([[[u8; 16]; 2]; 256]);

static HALF_BYTE_PRODUCTS: HalfByteProducts = {
    let mut tables = [[[0; 16]; 2]; 256];
    let mut entry = 0;
    while entry < 256 * 16 {
        let (factor, half) = (entry / 16, entry % 16);
        tables[factor][0][half] = long_mul(factor as u8, half as u8);
        tables[factor][1][half] = long_mul(factor as u8, (half as u8) << 4);
        entry += 1;
    }
    HalfByteProducts(tables)
};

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
    unsafe { std::mem::transmute(HALF_BYTE_PRODUCTS.0[usize::from(factor)]) }
}

/// Every method requires that the processor has the type's instructions. `load` and `store` also
/// require a pointer that is valid for `BYTES` bytes, at any alignment.
pub(super) trait Vector: Copy {
    const BYTES: usize = size_of::<Self>();

    unsafe fn xor(self, other: Self) -> Self;

    unsafe fn times(self, factor: u8) -> Self;

    #[inline(always)]
    unsafe fn zero() -> Self {
        // SAFETY: every implementor is plain registers, for which all zeros is valid.
        unsafe { std::mem::zeroed() }
    }

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the caller vouches for the pointer, and any bytes are valid registers.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the caller vouches for the pointer, and no implementor has padding.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }
}

/// Needs SSSE3.
#[derive(Clone, Copy)]
pub(super) struct Xmm(__m128i);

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
pub(super) struct Ymm<const GFNI: bool>(__m256i);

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
pub(super) struct Zmm<const GFNI: bool>(__m512i);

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

/// Two registers side by side, which share the loads of each factor's tables.
#[derive(Clone, Copy)]
pub(super) struct Pair<V>([V; 2]);

impl<V: Vector> Vector for Pair<V> {
    #[inline(always)]
    unsafe fn xor(self, other: Self) -> Self {
        // SAFETY: the caller vouches for `V`'s instructions.
        unsafe { Self([self.0[0].xor(other.0[0]), self.0[1].xor(other.0[1])]) }
    }

    #[inline(always)]
    unsafe fn times(self, factor: u8) -> Self {
        // SAFETY: the caller vouches for `V`'s instructions.
        unsafe { Self([self.0[0].times(factor), self.0[1].times(factor)]) }
    }
}
