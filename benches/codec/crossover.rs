//! Where reed-solomon-simd overtakes the matrix engine, among the codes that either can serve.
//!
//! Both sides run as they would in the store: through `Code`, from blocks to blocks.

mod blocks;

use blocks::Blocks;
use stripewise_benches::race;
use stripewise_codes::{Code, Plan, kernel_name};

const BLOCK_BYTES: usize = 64 << 10;

/// A narrow code on the wide engine, which no name builds, from its stored definition.
fn on_fft_engine(k: u16, m: u16) -> Code {
    let mut bytes = b"SWCD\x01\x02".to_vec();
    bytes.extend([k, m, m, 0, 0].into_iter().flat_map(u16::to_le_bytes));
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Code::from_definition(&bytes).expect("a valid definition")
}

/// One engine with its own parity for the shared data.
struct Side<'a> {
    code: Code,
    data: &'a Blocks,
    parity: Blocks,
}

impl Side<'_> {
    fn encoder(&mut self) -> impl FnMut() {
        let (code, inputs, mut outputs) =
            (&self.code, self.data.slices(), self.parity.slices_mut());
        move || code.encode(&inputs, &mut outputs)
    }

    /// Rebuilds the first data fragments, as many as `rebuilt` has blocks.
    fn rebuilder(&self, rebuilt: &mut Blocks) -> impl FnMut() {
        let mut outputs = rebuilt.slices_mut();
        let lost: Vec<usize> = (0..outputs.len()).collect();
        let plan: Plan = self.code.plan(&lost, &lost).expect("a survivable loss");
        let fragments = [self.data.slices(), self.parity.slices()].concat();
        let inputs: Vec<&[u8]> = plan.reads().iter().map(|&read| fragments[read]).collect();
        move || plan.run(&inputs, &mut outputs)
    }
}

fn main() {
    println!(
        "GB/s of data on one thread, 64 KiB blocks: matrix ({}) / reed-solomon-simd\n",
        kernel_name()
    );
    println!("| Code | Encode | Rebuild 1 | Rebuild M |\n|---|---|---|---|");
    for (k, m) in [(10, 4), (32, 8), (64, 16), (128, 32), (128, 64), (128, 127)] {
        let name = format!("rs:{k}+{m}");
        let named = Code::new(&name.parse().expect("a valid name")).expect("a valid code");
        assert_eq!(named.block_multiple(), 1, "{name} is not on the matrix engine");
        let data = Blocks::random(k.into(), BLOCK_BYTES);
        let [mut matrix, mut fft] = [named, on_fft_engine(k, m)].map(|code| Side {
            code,
            data: &data,
            parity: Blocks::random(m.into(), BLOCK_BYTES),
        });

        let encode = race([&mut matrix.encoder(), &mut fft.encoder()]);
        let [one, all] = [1, m.into()].map(|lost| {
            let [mut left, mut right] = [(); 2].map(|()| Blocks::random(lost, BLOCK_BYTES));
            let seconds = race([&mut matrix.rebuilder(&mut left), &mut fft.rebuilder(&mut right)]);
            assert!(
                [left, right].iter().all(|rebuilt| rebuilt.slices() == data.slices()[..lost]),
                "a rebuild is wrong"
            );
            seconds
        });
        let cells = [encode, one, all].map(|seconds| {
            let [matrix, fft] =
                seconds.map(|seconds| f64::from(k) * BLOCK_BYTES as f64 / seconds / 1e9);
            format!("{matrix:.1} / {fft:.1}")
        });
        println!("| `{name}` | {} |", cells.join(" | "));
    }
}
