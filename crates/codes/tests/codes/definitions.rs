//! Definitions are kept on disk for ever. A failure of the pinned values here means that stored data
//! would be misread: fix the code, never the values.

use fastrand::Rng;
use stripewise_codes::Code;

use crate::stripe::{Stripe, code, encode, multiply};

const NAME_OFFSET: usize = 16;

/// A definition in hexadecimal, and the CRC-32 of the parity that it gives `pinned_data`.
const PINNED: &[(&str, u32)] = &[
    // mirror:3
    ("535743440101010002000200000008006d6972726f723a33010100003cf00364", 0x50914048),
    // rs:4+2
    ("5357434401010400020002000000060072733a342b320101010101d95cac0000b3fdfad4", 0xb9518a65),
    // lrc:4+2+2
    (
        "535743440101040004000300000009006c72633a342b322b3201010000000001010198022d014e04\
         25020001000300000001000400010003000200030005007dc4c15e",
        0xbf65c0a9,
    ),
    // hlrc:2+1/2+1
    (
        "53574344010104000500030000000c00686c72633a322b312f322b31010100000000010101000100\
         00010001010101010600010003000000020006000100030001000300070001000300040005000800\
         010003000000010004000100030002000300050001000300060007000800fe5232c2",
        0xfef4fbb1,
    ),
    // ldpc:4+4
    (
        "535743440101040004000200020008006c6470633a342b340001010101000101d2895e4cd3885e4c\
         04000100040004000500060007000100040000000100060007000100040001000200030004000100\
         04000000020003000500d5a1f102",
        0x282102bb,
    ),
    // piggyback:4+3
    (
        "53574344010304000300030000000d0070696767796261636b3a342b330200010001000100010000\
         010001000100010100d9005c00ac0000015cd9005c00ac00015c5c4646007b0101005c00467b7b05\
         00010005000100030005000700090001000600010002000300050007000b00010007000000010003\
         000500060007000d000100060003000400050007000b000c00010005000000020004000600080058\
         965912",
        0xb64375b3,
    ),
    // xorbas:4+2+2
    (
        "53574344010104000400020000000c00786f726261733a342b322b32bd65c88fbc64c98e01010000\
         00000101030001000300000001000600010003000200030007000100040004000500060007005247\
         b273",
        0x9e91cb14,
    ),
    // ldgm:24+12
    (
        "53574344010418000c00020000000a006c64676d3a32342b31320a00000001010001050001090001\
         0a00010b00010e00011100011200011500010a000200010600010700010b00010c00010f00011300\
         011400011500011600010a000000010400010500010600010900010d00010f000110000113000114\
         00010a000500010600010800010a00010d00011000011200011300011600011700010a0002000103\
         00010400010800010a00010c00011000011200011300011700010a00010001020001030001040001\
         0700010b00010d00010e00011000011400010a000000010300010500010800010e00010f00011100\
         011200011500011600010a000100010200010700010900010c00010e000111000114000115000117\
         000108001800011900011a00011b00011c00011d00011e00011f000108001800011900371a00271b\
         00491c00541d00b51e00e11f00d908001800011900271a00d91b00a11c005c1d003c1e00ac1f005a\
         08001800011900491a00a11b00ef1c00dc1d00841e000f1f0018cd9531b1",
        0x74713877,
    ),
    // rs:300+20
    ("5357434401022c01140014000000090072733a3330302b32302106bac3", 0x2ad8ab9b),
    // rs:20+300
    ("53574344010214002c012c010000090072733a32302b333030828a6393", 0xe6175095),
    // rs:200+140
    ("535743440102c8008c008c0000000a0072733a3230302b313430e054188c", 0xc8902970),
    // rs:140+200
    ("5357434401028c00c800c80000000a0072733a3134302b32303062213470", 0xd50c69b5),
];

fn pinned_data(k: usize) -> Vec<Vec<u8>> {
    let byte = |index: usize| {
        crc32fast::hash(&(index as u32).to_le_bytes()).wrapping_mul(0x9e37_79b1).to_le_bytes()[3]
    };
    (0..k).map(|block| (0..192).map(|at| byte(block * 192 + at)).collect()).collect()
}

fn from_hex(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// The matrix and what follows it, read by the byte map of the manual.
fn matrix_and_checks(code: &Code) -> (Vec<u8>, Vec<u8>) {
    let mut matrix = code.definition().split_off(NAME_OFFSET + code.name().len());
    let checks = matrix.split_off(code.k() * (code.n() - code.k()));
    (matrix, checks)
}

pub(crate) fn local_checks(code: &Code) -> Vec<Vec<usize>> {
    let bytes = matrix_and_checks(code).1;
    let mut numbers =
        bytes.chunks(2).map(|pair| usize::from(u16::from_le_bytes([pair[0], pair[1]])));
    (0..numbers.next().unwrap())
        .map(|_| {
            let size = numbers.nth(1).unwrap();
            numbers.by_ref().take(size).collect()
        })
        .collect()
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

#[test]
fn pinned_definitions_give_pinned_parity() {
    for &(hex, parity_crc) in PINNED {
        let code = Code::from_definition(&from_hex(hex)).unwrap();
        assert_eq!(code.definition(), from_hex(hex));
        let fragments = encode(&code, pinned_data(code.k()));
        assert_eq!(crc32fast::hash(&fragments[code.k()..].concat()), parity_crc, "{code:?}");
        let lost: Vec<usize> = (0..code.guaranteed_tolerance()).collect();
        assert!(Stripe::new(code, 64).decodes(&lost));
    }
}

#[test]
fn parity_is_the_stored_matrix_times_the_data() {
    for name in ["rs:10+4", "lrc:12+2+2", "hlrc:3+2/2+1", "ldpc:40+20"] {
        let code = code(name);
        let fragments = encode(&code, pinned_data(code.k()));
        let (data, parity) = fragments.split_at(code.k());
        for (row, block) in matrix_and_checks(&code).0.chunks(code.k()).zip(parity) {
            let sum = |at: usize| {
                row.iter()
                    .zip(data)
                    .fold(0, |sum, (&factor, input)| sum ^ multiply(factor, input[at]))
            };
            assert_eq!(*block, (0..block.len()).map(sum).collect::<Vec<_>>(), "{name}");
        }
    }
}

#[test]
fn a_wide_block_can_be_cut_at_any_multiple_of_64() {
    let code = code("rs:300+20");
    let data = pinned_data(code.k());
    let cut =
        |blocks: &[Vec<u8>]| blocks.iter().map(|block| block[64..128].to_vec()).collect::<Vec<_>>();
    assert!(encode(&code, cut(&data)) == cut(&encode(&code, data)));
}

#[test]
fn a_name_always_builds_the_same_code_and_its_definition_restores_it() {
    let deepest = format!("hlrc:{}", ["1+1"; 9].join("/"));
    for name in [
        "mirror:255",
        "rs:254+1",
        "rs:4000+96",
        "lrc:12+2+3",
        "lrc:200+40+15",
        &deepest,
        "ldpc:40+20",
        "ldpc:510+2",
        "ldpc:40+20,dc=9",
        "xorbas:200+40+15",
        "ldgm:100+50,augmented",
    ] {
        let built = code(name);
        let restored = Code::from_definition(&built.definition()).unwrap();
        assert!(built == code(name) && built == restored && built != code("rs:2+1"));
        assert_eq!(restored.name(), name);
        assert_eq!(restored.stopping_number(), built.stopping_number());
    }
}

#[test]
fn any_cut_or_flipped_bit_is_refused() {
    let bytes = code("lrc:6+2+2").definition();
    for at in 0..bytes.len() {
        assert!(Code::from_definition(&bytes[..at]).is_err());
        for bit in 0..8 {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << bit;
            assert!(Code::from_definition(&flipped).is_err());
        }
    }
}

#[test]
fn nonsense_under_a_good_checksum_is_refused_or_decodes_correctly() {
    let mut rng = Rng::with_seed(1);
    let (mut accepted, mut refused) = (0, 0);
    for name in ["rs:4+2", "lrc:6+2+2", "ldpc:6+4", "rs:300+2", "ldgm:16+16"] {
        let mut body = code(name).definition();
        body.truncate(body.len() - 4);
        for _ in 0..400 {
            let mut bytes = body.clone();
            bytes[rng.usize(..body.len())] = [0, 1, 255, rng.u8(..)][rng.usize(..4)];
            if rng.usize(..8) == 0 {
                bytes.resize(rng.usize(..2 * body.len()), 0);
            }
            let bytes = with_checksum(bytes);
            let Ok(code) = Code::from_definition(&bytes) else {
                refused += 1;
                continue;
            };
            assert_eq!(code.definition(), bytes);
            Stripe::new(code, 64).rebuild(&[0], &[0]);
            accepted += 1;
        }
    }
    assert!(accepted > 100 && refused > 100);
}

#[test]
fn a_definition_from_a_later_release_says_so() {
    for (offset, what) in [(4, "version"), (5, "engine")] {
        let mut bytes = code("rs:4+2").definition();
        bytes.truncate(bytes.len() - 4);
        bytes[offset] = 9;
        let message = Code::from_definition(&with_checksum(bytes)).unwrap_err().to_string();
        assert!(message.contains(what) && message.contains("newer release"), "{message}");
    }
}
