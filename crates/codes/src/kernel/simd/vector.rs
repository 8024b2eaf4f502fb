//! Vectors of field elements.
//!
//! Multiplying by a constant is linear over GF(2), and so is the sum of two 16-entry look-ups, one
//! for each half of a byte.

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

#[inline(always)]
pub(super) fn half_byte_products(factor: u8) -> [[u8; 16]; 2] {
    HALF_BYTE_PRODUCTS.0[usize::from(factor)]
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
