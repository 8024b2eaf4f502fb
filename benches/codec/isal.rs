//! Reed-Solomon encoding beside ISA-L, on the same matrix and the same data.
//!
//! ISA-L is loaded at run time, so nothing else needs it. The run fails if `rs:10+4` is too slow.

#![allow(unsafe_code)]

mod blocks;

use std::ffi::c_int;
use std::process::ExitCode;

use blocks::Blocks;
use libloading::Library;
use stripewise_benches::race;
use stripewise_codes::{Code, kernel_name};

const TARGET_CODE: &str = "rs:10+4";
const TARGET_RATIO: f64 = 0.8;

type InitTables = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type EncodeData =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);

struct Isal {
    init_tables: InitTables,
    encode_data: EncodeData,
    _library: Library,
}

impl Isal {
    fn load(encoder: &str) -> Result<Self, libloading::Error> {
        // SAFETY: ISA-L has no initialisers, the types are those of its erasure_code.h, and the library
        // stays loaded for as long as the pointers are kept.
        unsafe {
            let library = Library::new("libisal.so.2")?;
            Ok(Self {
                init_tables: *library.get(b"ec_init_tables")?,
                encode_data: *library.get(encoder.as_bytes())?,
                _library: library,
            })
        }
    }

    fn encoder<'a>(&self, code: &Code, data: &'a Blocks, parity: &'a mut Blocks) -> impl FnMut() {
        let (k, m) = (code.k() as c_int, (code.n() - code.k()) as c_int);
        let matrix = parity_matrix(code);
        let mut tables = vec![0; 32 * matrix.len()];
        // SAFETY: the matrix has k * m entries, and the tables 32 bytes for each.
        unsafe { (self.init_tables)(k, m, matrix.as_ptr(), tables.as_mut_ptr()) };
        let len = data.slices()[0].len() as c_int;
        let inputs: Vec<_> = data.slices().iter().map(|block| block.as_ptr()).collect();
        let outputs: Vec<_> =
            parity.slices_mut().into_iter().map(|block| block.as_mut_ptr()).collect();
        // SAFETY: there are k inputs and m outputs of `len` bytes, which the closure keeps borrowed.
        move || unsafe {
            (self.encode_data)(len, k, m, tables.as_ptr(), inputs.as_ptr(), outputs.as_ptr())
        }
    }
}

/// The parity of the identity matrix is the code's own matrix.
fn parity_matrix(code: &Code) -> Vec<u8> {
    let k = code.k();
    let identity: Vec<u8> = (0..k * k).map(|entry| u8::from(entry / k == entry % k)).collect();
    let mut matrix = vec![0; (code.n() - k) * k];
    code.encode(
        &identity.chunks(k).collect::<Vec<_>>(),
        &mut matrix.chunks_mut(k).collect::<Vec<_>>(),
    );
    matrix
}

/// Gigabytes of data a second: ours, then ISA-L's.
fn compare(isal: &Isal, code: &Code, len: usize) -> [f64; 2] {
    let data = Blocks::random(code.k(), len);
    let [mut ours, mut theirs] = [(); 2].map(|()| Blocks::random(code.n() - code.k(), len));
    let (inputs, mut outputs) = (data.slices(), ours.slices_mut());
    let seconds = race([
        &mut || code.encode(&inputs, &mut outputs),
        &mut isal.encoder(code, &data, &mut theirs),
    ]);
    assert!(ours.slices() == theirs.slices(), "the two parities differ");
    seconds.map(|seconds| (code.k() * len) as f64 / seconds / 1e9)
}

fn main() -> ExitCode {
    // A kernel that lesser processors would use meets the ISA-L routine that they would use.
    let encoder = match kernel_name() {
        "avx2" | "avx2-gfni" => "ec_encode_data_avx2",
        _ => "ec_encode_data",
    };
    let isal = match Isal::load(encoder) {
        Ok(isal) => isal,
        Err(error) => {
            eprintln!(
                "Nothing measured: ISA-L could not be loaded ({error}). Install libisal-dev."
            );
            return ExitCode::SUCCESS;
        }
    };

    println!("Kernel {} against ISA-L's {encoder}, in GB/s of data on one thread\n", kernel_name());
    println!("| Code | Block | Stripewise | ISA-L | Ratio |\n|---|---|---|---|---|");
    let mut worst = f64::INFINITY;
    for name in ["rs:4+2", "rs:6+3", TARGET_CODE] {
        let code = Code::new(&name.parse().expect("a valid name")).expect("a valid code");
        for kib in [4, 64, 1024] {
            let [ours, theirs] = compare(&isal, &code, kib << 10);
            println!("| `{name}` | {kib} KiB | {ours:.1} | {theirs:.1} | {:.2} |", ours / theirs);
            if name == TARGET_CODE {
                worst = worst.min(ours / theirs);
            }
        }
    }
    println!("\nWorst ratio for {TARGET_CODE}: {worst:.2} (target {TARGET_RATIO})");
    ExitCode::from(u8::from(worst < TARGET_RATIO))
}
