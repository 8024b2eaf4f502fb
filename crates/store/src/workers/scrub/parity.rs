//! Checks that a stripe's blocks agree with one another, and finds the one that does not.
//!
//! A block can pass its checksum and be wrong, if memory flipped a bit before it was hashed. That
//! can happen to data as well as to parity, so only the code can tell which block it is.

use std::sync::Arc;

use bytes::Bytes;
use stripewise_codes::{Code, Plan};

/// Whether the blocks that are there belong to one stripe, or `None` if they are too few to decode
/// it. `plan` is given the pieces that are not there, and those of them that are data.
pub(super) fn agree(
    code: &Code,
    blocks: &[Option<Bytes>],
    plan: impl FnOnce(&[usize], &[usize]) -> Option<Arc<Plan>>,
    scratch: &mut Vec<u8>,
) -> Option<bool> {
    let block_bytes = blocks.iter().flatten().next()?.len();
    let absent = Vec::from_iter((0..code.n()).filter(|&piece| blocks[piece].is_none()));
    let wanted = &absent[..absent.partition_point(|&piece| piece < code.k())];
    scratch.resize((wanted.len() + code.n() - code.k()) * block_bytes, 0);
    let (decoded, parity) = scratch.split_at_mut(wanted.len() * block_bytes);
    if !wanted.is_empty() {
        let plan = plan(&absent, wanted)?;
        let inputs =
            Vec::from_iter(plan.reads().iter().filter_map(|&read| blocks[read].as_deref()));
        plan.run(&inputs, &mut Vec::from_iter(decoded.chunks_mut(block_bytes)));
    }
    let mut decoded = decoded.chunks(block_bytes);
    let data =
        blocks[..code.k()].iter().filter_map(|block| block.as_deref().or_else(|| decoded.next()));
    code.encode(&Vec::from_iter(data), &mut Vec::from_iter(parity.chunks_mut(block_bytes)));
    let mut pairs = blocks[code.k()..].iter().zip(parity.chunks(block_bytes));
    Some(pairs.all(|(found, expected)| found.as_ref().is_none_or(|found| found == expected)))
}

/// For blocks that disagree: the one without which the rest agree, if there is just one such.
pub(super) fn wrong_piece(code: &Code, mut blocks: Vec<Option<Bytes>>) -> Option<usize> {
    let mut scratch = Vec::new();
    let mut suspects = (0..code.n()).filter(|&piece| {
        let Some(block) = blocks[piece].take() else { return false };
        let plan = |lost: &[usize], wanted: &[usize]| code.plan(lost, wanted).ok().map(Arc::new);
        let rest_agree = agree(code, &blocks, plan, &mut scratch) == Some(true);
        blocks[piece] = Some(block);
        rest_agree
    });
    suspects.next().filter(|_| suspects.next().is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is blamed when each piece in turn is wrong, and the `absent` ones are not there.
    fn blamed(name: &str, absent: &[usize]) -> Vec<(usize, Option<usize>)> {
        let code = Code::new(&name.parse().unwrap()).unwrap().piecewise();
        let mut stripe = vec![0; code.n() * 64];
        let (data, parity) = stripe.split_at_mut(code.k() * 64);
        blake3::Hasher::new().finalize_xof().fill(data);
        code.encode(&Vec::from_iter(data.chunks(64)), &mut Vec::from_iter(parity.chunks_mut(64)));
        let blocks = |stripe: &[u8]| {
            let block =
                |(piece, block)| (!absent.contains(&piece)).then(|| Bytes::copy_from_slice(block));
            Vec::from_iter(stripe.chunks(64).enumerate().map(block))
        };
        let agree = |stripe: &[u8]| {
            let plan =
                |lost: &[usize], wanted: &[usize]| code.plan(lost, wanted).ok().map(Arc::new);
            agree(&code, &blocks(stripe), plan, &mut Vec::new())
        };
        assert_eq!(agree(&stripe), Some(true), "{name}");
        let blame = |piece: usize| {
            let mut flipped = stripe.clone();
            flipped[piece * 64 + 7] ^= 4;
            assert_eq!(agree(&flipped), Some(false), "{name} {piece}");
            (piece, wrong_piece(&code, blocks(&flipped)))
        };
        (0..code.n()).filter(|piece| !absent.contains(piece)).map(blame).collect()
    }

    #[test]
    fn any_wrong_block_is_found_where_two_more_could_be_lost() {
        let whole =
            ["mirror:3", "rs:4+2", "lrc:6+2+2", "piggyback:4+2", "xorbas:10+4+2", "ldpc:40+20"];
        let cases = whole.map(|name| (name, &[][..])).into_iter();
        for (name, absent) in cases.chain([("rs:5+3", &[1][..])]) {
            assert!(
                blamed(name, absent).iter().all(|&(wrong, blamed)| blamed == Some(wrong)),
                "{name}"
            );
        }
    }

    #[test]
    fn no_block_is_blamed_on_a_guess() {
        for (name, absent) in
            [("mirror:2", &[][..]), ("rs:4+1", &[]), ("rs:4+2", &[0]), ("rs:4+2", &[5])]
        {
            assert!(blamed(name, absent).iter().all(|(_, blamed)| blamed.is_none()), "{name}");
        }
    }
}
