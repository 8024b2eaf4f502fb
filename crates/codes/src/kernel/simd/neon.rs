//! The AArch64 kernel, in NEON registers.

use std::arch::aarch64::*;
use std::ops::Range;

use super::vector::{Pair, Vector, half_byte_products};
use super::{Pass, Simd, run_pass};

/// Four of the 32 registers for each row leave enough for the inputs and the tables.
type Wide = Pair<Pair<Neon>>;

pub(super) fn detect() -> impl Iterator<Item = Simd> {
    std::arch::is_aarch64_feature_detected!("neon")
        .then_some(Simd { name: "neon", entry })
        .into_iter()
}

/// # Safety
///
/// As for `run_pass` on `Neon`.
#[target_feature(enable = "neon")]
unsafe fn entry(pass: &Pass, inputs: &[&[u8]], outputs: &mut [&mut [u8]], strip: Range<usize>) {
    // SAFETY: the caller's promise is passed on, and the wider vector is used only where it fits.
    unsafe {
        if strip.end >= Wide::BYTES {
            run_pass::<Wide>(pass, inputs, outputs, strip);
        } else {
            run_pass::<Neon>(pass, inputs, outputs, strip);
        }
    }
}

#[derive(Clone, Copy)]
struct Neon(uint8x16_t);

impl Vector for Neon {
    #[inline(always)]
    unsafe fn xor(self, other: Self) -> Self {
        // SAFETY: the caller vouches for NEON.
        unsafe { Self(veorq_u8(self.0, other.0)) }
    }

    #[inline(always)]
    unsafe fn times(self, factor: u8) -> Self {
        let [low, high] = half_byte_products(factor);
        // SAFETY: the caller vouches for NEON, and each table has the 16 bytes that are loaded.
        unsafe {
            let low = vqtbl1q_u8(vld1q_u8(low.as_ptr()), vandq_u8(self.0, vdupq_n_u8(0x0f)));
            let high = vqtbl1q_u8(vld1q_u8(high.as_ptr()), vshrq_n_u8::<4>(self.0));
            Self(veorq_u8(low, high))
        }
    }
}
