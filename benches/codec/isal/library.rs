//! ISA-L, loaded at run time so that nothing else needs it.

#![allow(unsafe_code)]

use std::ffi::c_int;

use libloading::Library;

type InitTables = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type EncodeData =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);
type XorGen = unsafe extern "C" fn(c_int, c_int, *const *const u8) -> c_int;

/// The most inputs and outputs of a call, together.
const MOST_BLOCKS: usize = 32;

pub(crate) struct Isal {
    init_tables: InitTables,
    encode_data: EncodeData,
    xor_gen: XorGen,
    _library: Library,
}

impl Isal {
    pub(crate) fn load(tables: &str, encoder: &str, xor: &str) -> Result<Self, libloading::Error> {
        // SAFETY: ISA-L has no initialisers, the types are those of its erasure_code.h and raid.h, and
        // the library stays loaded for as long as the pointers are kept.
        unsafe {
            let library = Library::new("libisal.so.2")?;
            Ok(Self {
                init_tables: *library.get(tables.as_bytes())?,
                encode_data: *library.get(encoder.as_bytes())?,
                xor_gen: *library.get(xor.as_bytes())?,
                _library: library,
            })
        }
    }

    /// Multiplies by a matrix of `k` columns. Its tables are made once, as our plans are.
    pub(crate) fn multiplier(
        &self,
        matrix: &[u8],
        k: usize,
    ) -> impl Fn(&[&[u8]], &mut [&mut [u8]]) + use<'_> {
        let (m, mut tables) = (matrix.len() / k, vec![0; 32 * matrix.len()]);
        // SAFETY: the matrix has k * m entries, and the tables 32 bytes for each.
        unsafe { (self.init_tables)(k as c_int, m as c_int, matrix.as_ptr(), tables.as_mut_ptr()) };
        move |inputs, outputs| {
            assert_eq!((inputs.len(), outputs.len()), (k, m));
            let (len, blocks) = addresses(inputs, outputs);
            let (sources, targets) = (blocks.as_ptr(), blocks[k..].as_ptr().cast());
            // SAFETY: there are k inputs and m outputs, all of `len` bytes.
            unsafe {
                (self.encode_data)(len, k as c_int, m as c_int, tables.as_ptr(), sources, targets)
            }
        }
    }

    /// The XOR of RAID 5, whose stores go around the cache.
    pub(crate) fn xor(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let (len, blocks) = addresses(inputs, outputs);
        assert!(outputs.len() == 1 && blocks.iter().all(|block| block.addr() % 64 == 0));
        // SAFETY: the output follows the inputs, and all are aligned and of `len` bytes.
        assert_eq!(unsafe { (self.xor_gen)(inputs.len() as c_int + 1, len, blocks.as_ptr()) }, 0);
    }
}

/// The blocks' one length, and the addresses of the inputs followed by those of the outputs.
fn addresses(inputs: &[&[u8]], outputs: &mut [&mut [u8]]) -> (c_int, [*const u8; MOST_BLOCKS]) {
    let (len, mut addresses) = (inputs[0].len(), [std::ptr::null(); MOST_BLOCKS]);
    let inputs = inputs.iter().map(|block| (block.as_ptr(), block.len()));
    let outputs = outputs.iter_mut().map(|block| (block.as_mut_ptr().cast_const(), block.len()));
    for (index, (address, own_len)) in inputs.chain(outputs).enumerate() {
        assert_eq!(own_len, len);
        addresses[index] = address;
    }
    (len as c_int, addresses)
}
