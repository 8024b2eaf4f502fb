//! Encoding and rebuilding on one thread, beside ISA-L and beside a plain XOR.
//!
//! Both sides use the same matrix and the same data, and their results are compared. The run fails
//! if a ratio in cache is under its target.

#[path = "../blocks.rs"]
mod blocks;
mod library;

use std::process::ExitCode;

use blocks::Blocks;
use library::Isal;
use stripewise_benches::race;
use stripewise_codes::{Code, kernel_name};

/// Stripes that add up to this are each out of every cache by the time that their turn comes again.
const MEMORY_BYTES: usize = 512 << 20;
const FRAGMENT_BYTES: [usize; 2] = [64 << 10, 1 << 20];
/// The columns of a row: each size of fragment in cache, then the larger from memory.
const CASES: [(usize, usize); 3] =
    [(FRAGMENT_BYTES[0], 0), (FRAGMENT_BYTES[1], 0), (FRAGMENT_BYTES[1], MEMORY_BYTES)];

type Routine<'a> = &'a dyn Fn(&[&[u8]], &mut [&mut [u8]]);

/// A linear map from some fragments to others.
struct Work<'a> {
    inputs: usize,
    outputs: usize,
    ours: Routine<'a>,
}

impl Work<'_> {
    /// What it makes of the identity matrix is its own.
    fn matrix(&self) -> Vec<u8> {
        let k = self.inputs;
        let identity: Vec<u8> = (0..k * k).map(|entry| u8::from(entry / k == entry % k)).collect();
        let mut matrix = vec![0; self.outputs * k];
        let rows = &mut matrix.chunks_mut(k).collect::<Vec<_>>();
        (self.ours)(&identity.chunks(k).collect::<Vec<_>>(), rows);
        matrix
    }

    /// Gigabytes read a second: by us, then by the rival.
    fn speeds(&self, rival: Routine, (len, total_bytes): (usize, usize)) -> [f64; 2] {
        let stripes = (total_bytes / (self.inputs * len)).max(1);
        let data = Blocks::random(stripes * self.inputs, len);
        let mut results = Blocks::random(stripes * self.outputs, len);
        let (inputs, outputs) = (data.slices(), std::cell::RefCell::new(results.slices_mut()));
        let next = std::cell::Cell::new(0);
        let run = |routine: Routine| {
            let stripe = next.replace((next.get() + 1) % stripes);
            routine(
                &inputs[stripe * self.inputs..][..self.inputs],
                &mut outputs.borrow_mut()[stripe * self.outputs..][..self.outputs],
            );
        };
        let seconds = race([&mut || run(self.ours), &mut || run(rival)]);
        seconds.map(|seconds| (self.inputs * len) as f64 / seconds / 1e9)
    }

    fn result(&self, routine: Routine, data: &Blocks) -> Vec<u8> {
        let mut results = Blocks::random(self.outputs, FRAGMENT_BYTES[0]);
        routine(&data.slices(), &mut results.slices_mut());
        results.slices().concat()
    }

    /// Prints our speed and its ratio to the fastest rival's. Returns whether the target is met.
    fn compare(&self, title: &str, rivals: &[Routine], target: f64) -> bool {
        let data = Blocks::random(self.inputs, FRAGMENT_BYTES[0]);
        let expected = self.result(self.ours, &data);
        assert!(
            rivals.iter().all(|&rival| self.result(rival, &data) == expected),
            "{title} differs"
        );
        print!("| {title} |");
        let mut met = true;
        for case in CASES {
            let races = rivals.iter().map(|&rival| self.speeds(rival, case));
            let races = races.map(|[ours, theirs]| (ours, ours / theirs));
            let (ours, ratio) = races.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a rival");
            print!(" {ours:.1} | {ratio:.2} |");
            met &= ratio >= target || case.1 > 0;
        }
        println!();
        met
    }
}

fn code(name: &str) -> Code {
    Code::new(&name.parse().expect("a valid name")).expect("a valid code")
}

fn print_head(first: &str) {
    println!("\n| {first} | 64 KiB | Ratio | 1 MiB | Ratio | 1 MiB, from memory | Ratio |");
    println!("|---|---|---|---|---|---|---|");
}

fn reed_solomon(isal: &Isal, name: &str) -> bool {
    let code = code(name);
    let (k, m) = (code.k(), code.n() - code.k());
    let compare = |title: &str, outputs, ours: Routine, target| {
        let work = Work { inputs: k, outputs, ours };
        let theirs = isal.multiplier(&work.matrix(), k);
        work.compare(&format!("`{name}` {title}"), &[&theirs], target)
    };
    let mut met = compare("encode", m, &|data, parity| code.encode(data, parity), 1.0);
    // With GFNI a product costs about as little as the XOR that rebuilds one fragment here.
    let single = if kernel_name().ends_with("gfni") { 1.0 } else { 1.5 };
    for (count, target) in [(m, 1.0), (1, single)] {
        let lost: Vec<usize> = (0..count).collect();
        let plan = code.plan(&lost, &lost).expect("within the code's tolerance");
        let rebuild: Routine = &|inputs, outputs| plan.run(inputs, outputs);
        met &= compare(&format!("rebuild {count}"), count, rebuild, target);
    }
    met
}

fn local_repair(isal: &Isal, name: &str) -> bool {
    let plan = code(name).plan(&[0], &[0]).expect("one loss is survived");
    let work = Work { inputs: plan.reads().len(), outputs: 1, ours: &|a, b| plan.run(a, b) };
    let title = format!("`{name}`, from {}", work.inputs);
    work.compare(&title, &[&|inputs, outputs| isal.xor(inputs, outputs), &plain_xor], 0.8)
}

/// What the compiler makes of the obvious loop, with the widest registers that it may use.
fn plain_xor(inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
    #[inline(always)]
    fn sum(inputs: &[&[u8]], output: &mut [u8]) {
        for (index, target) in output.as_chunks_mut::<256>().0.iter_mut().enumerate() {
            let mut sum = [0; 256];
            for input in inputs {
                sum.iter_mut().zip(&input.as_chunks::<256>().0[index]).for_each(|(a, b)| *a ^= b);
            }
            *target = sum;
        }
    }
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    {
        #[target_feature(enable = "avx512f")]
        fn avx512(inputs: &[&[u8]], output: &mut [u8]) {
            sum(inputs, output);
        }
        #[target_feature(enable = "avx2")]
        fn avx2(inputs: &[&[u8]], output: &mut [u8]) {
            sum(inputs, output);
        }
        // SAFETY: our kernel is only ever one that the processor has.
        unsafe {
            match kernel_name() {
                "avx512" | "avx512-gfni" => return avx512(inputs, outputs[0]),
                "avx2" | "avx2-gfni" => return avx2(inputs, outputs[0]),
                _ => {}
            }
        }
    }
    sum(inputs, outputs[0]);
}

fn main() -> ExitCode {
    // Each kernel meets ISA-L's routine for the same instructions. An older ISA-L lacks some of them.
    let (tables, encoder, xor) = match kernel_name() {
        "avx512-gfni" => ("ec_init_tables_gfni", "ec_encode_data_avx512_gfni", "xor_gen_avx512"),
        "avx2-gfni" => ("ec_init_tables_gfni", "ec_encode_data_avx2_gfni", "xor_gen_avx"),
        "avx512" => ("ec_init_tables_base", "ec_encode_data_avx512", "xor_gen_avx512"),
        "avx2" => ("ec_init_tables_base", "ec_encode_data_avx2", "xor_gen_avx"),
        "ssse3" => ("ec_init_tables_base", "ec_encode_data_sse", "xor_gen_sse"),
        "scalar" => ("ec_init_tables_base", "ec_encode_data_base", "xor_gen_base"),
        _ => ("ec_init_tables", "ec_encode_data", "xor_gen"),
    };
    let isal = match Isal::load(tables, encoder, xor) {
        Ok(isal) => isal,
        Err(error) => {
            eprintln!(
                "Nothing measured: ISA-L could not be loaded ({error}). Install 2.32 or later."
            );
            return ExitCode::SUCCESS;
        }
    };
    println!("Kernel {} against {encoder} and {xor}, in GB/s read on one thread", kernel_name());
    let mut met = true;
    print_head("Against ISA-L");
    for name in ["rs:4+2", "rs:6+3", "rs:10+4", "rs:12+4"] {
        met &= reed_solomon(&isal, name);
    }
    print_head("Rebuild 1, against XOR");
    for name in ["lrc:12+2+2", "hlrc:2+1/2+1", "ldpc:40+20"] {
        met &= local_repair(&isal, name);
    }
    println!("\n{}", if met { "Every target is met." } else { "A target is missed." });
    ExitCode::from(u8::from(!met))
}
