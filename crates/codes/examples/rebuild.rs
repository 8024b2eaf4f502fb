//! Encodes one stripe, loses two fragments and rebuilds them.
//!
//! `cargo run -p stripewise-codes --example rebuild [CODE]`

use stripewise_codes::{Code, kernel_name};

const BLOCK_BYTES: usize = 4096;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let name = std::env::args().nth(1).unwrap_or("lrc:12+2+2".into());
    let code = Code::new(&name.parse()?)?;

    let mut stripe = vec![0; code.n() * BLOCK_BYTES];
    let (data, parity) = stripe.split_at_mut(code.k() * BLOCK_BYTES);
    fastrand::fill(data);
    code.encode(
        &data.chunks(BLOCK_BYTES).collect::<Vec<_>>(),
        &mut parity.chunks_mut(BLOCK_BYTES).collect::<Vec<_>>(),
    );
    let fragments: Vec<&[u8]> = stripe.chunks(BLOCK_BYTES).collect();
    println!("{} on the {} kernel", code.name(), kernel_name());

    let lost = [0, 1];
    for lost in [&lost[..1], &lost] {
        let plan = code.plan(lost, lost)?;
        let inputs: Vec<&[u8]> = plan.reads().iter().map(|&read| fragments[read]).collect();
        let mut rebuilt = vec![0; lost.len() * BLOCK_BYTES];
        plan.run(&inputs, &mut rebuilt.chunks_mut(BLOCK_BYTES).collect::<Vec<_>>());
        assert_eq!(rebuilt, stripe[..rebuilt.len()]);
        println!("rebuilt {lost:?} from {:?}", plan.reads());
    }
    Ok(())
}
