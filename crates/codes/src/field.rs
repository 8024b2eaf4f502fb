//! Arithmetic in GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR.
//!
//! The polynomial is part of the stored format and can never change.

const POLYNOMIAL_LOW_BYTE: u8 = 0x1d;

/// Shift-and-add multiplication, from which every table is built.
pub(crate) const fn long_mul(mut a: u8, mut b: u8) -> u8 {
    let mut product = 0;
    while b != 0 {
        product ^= a * (b & 1);
        a = (a << 1) ^ ((a >> 7) * POLYNOMIAL_LOW_BYTE);
        b >>= 1;
    }
    product
}

/// Powers of x, which generates all 255 non-zero elements.
const POWERS: [u8; 255] = {
    let mut powers = [1; 255];
    let mut i = 1;
    while i < 255 {
        powers[i] = long_mul(powers[i - 1], 2);
        i += 1;
    }
    powers
};

static PRODUCTS: [[u8; 256]; 256] = {
    let mut products = [[0; 256]; 256];
    let mut pair = 0;
    while pair < 255 * 255 {
        let (i, j) = (pair / 255, pair % 255);
        products[POWERS[i] as usize][POWERS[j] as usize] = POWERS[(i + j) % 255];
        pair += 1;
    }
    products
};

static INVERSES: [u8; 256] = {
    let mut inverses = [0; 256];
    let mut i = 0;
    while i < 255 {
        inverses[POWERS[i] as usize] = POWERS[(255 - i) % 255];
        i += 1;
    }
    inverses
};

pub(crate) fn mul(a: u8, b: u8) -> u8 {
    PRODUCTS[usize::from(a)][usize::from(b)]
}

pub(crate) fn div(a: u8, b: u8) -> u8 {
    debug_assert_ne!(b, 0, "division by zero");
    mul(a, INVERSES[usize::from(b)])
}

/// The generator x raised to `exponent`.
pub(crate) fn power(exponent: usize) -> u8 {
    POWERS[exponent % 255]
}

/// `target += factor * source`, element by element.
pub(crate) fn add_scaled(target: &mut [u8], factor: u8, source: &[u8]) {
    let pairs = target.iter_mut().zip(source);
    match factor {
        0 => {}
        1 => pairs.for_each(|(t, s)| *t ^= s),
        _ => pairs.for_each(|(t, &s)| *t ^= mul(factor, s)),
    }
}

/// The vector of `len` zeros with a one at `index`.
pub(crate) fn unit(len: usize, index: usize) -> Vec<u8> {
    let mut vector = vec![0; len];
    vector[index] = 1;
    vector
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_agree_with_long_multiplication() {
        for a in 0..=255 {
            for b in 0..=255 {
                assert_eq!(mul(a, b), long_mul(a, b));
                assert!(b == 0 || mul(div(a, b), b) == a);
            }
        }
    }
}
