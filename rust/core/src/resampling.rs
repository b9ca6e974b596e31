//! The weighting and resampling step of many particle filters whose states live elsewhere.

use crate::lanes::V;
use crate::{Block, LANES, Level, Result, ensure};
use ndarray::Array2;

/// The filters' particles lie end to end, `counts` of each; `uniforms` has one for each filter.
///
/// Returns each new particle's ancestor, by systematic resampling, and a row for each filter: the
/// log of its mean weight, the sum of its squared normalised weights, and how many log weights were
/// NaN or +inf. Those count as impossible. A filter with no possible particle keeps them all.
pub fn resample(
    level: Level,
    log_weights: &[f64],
    counts: &[isize],
    uniforms: &[f64],
) -> Result<(Vec<isize>, Array2<f64>)> {
    let total = counts.iter().try_fold(0isize, |sum, &count| sum.checked_add(count));
    let whole = total == Some(log_weights.len() as isize) && counts.iter().all(|&count| count > 0);
    ensure(whole && counts.len() == uniforms.len(), "particles of each filter")?;
    let (mut ancestors, mut table) = (vec![0; log_weights.len()], Array2::zeros((counts.len(), 3)));
    let (mut blocks, mut start) = (Vec::new(), 0);
    for ((&count, &uniform), mut row) in counts.iter().zip(uniforms).zip(table.outer_iter_mut()) {
        let places = start..start + count as usize;
        let (logs, chosen) = (&log_weights[places.clone()], &mut ancestors[places.clone()]);
        let (largest, faults) = weigh(level, logs, &mut blocks);
        let weights = &bytemuck::cast_slice::<Block, f32>(&blocks)[..logs.len()];
        let (sum, squares) = weights.iter().fold((0.0, 0.0), |(sum, squares), &weight| {
            (sum + f64::from(weight), squares + f64::from(weight) * f64::from(weight))
        });
        choose(weights, sum, uniform, start, chosen);
        row[0] = largest + (sum / count as f64).ln();
        row[1] = if largest.is_finite() { squares / (sum * sum) } else { 1.0 };
        row[2] = faults as f64;
        start = places.end;
    }
    Ok((ancestors, table))
}

/// Fills `blocks` with weights relative to the largest. Returns its log, and the count of faults.
fn weigh(level: Level, logs: &[f64], blocks: &mut Vec<Block>) -> (f64, usize) {
    let sound = |log: f64| if log < f64::INFINITY { log } else { f64::NEG_INFINITY };
    blocks.resize(logs.len().div_ceil(LANES), Block::ZERO);
    dispatch!(level, I => {
        // Several running maxima, so that they share a vector.
        let (mut tops, (eights, rest)) = ([f64::NEG_INFINITY; 8], logs.as_chunks::<8>());
        for eight in eights {
            for k in 0..8 {
                tops[k] = if sound(eight[k]) > tops[k] { eight[k] } else { tops[k] };
            }
        }
        let largest = tops.iter().chain(rest).fold(f64::NEG_INFINITY, |a, &b| a.max(sound(b)));
        for (weight, &log) in bytemuck::cast_slice_mut::<Block, f32>(blocks).iter_mut().zip(logs) {
            *weight = if largest.is_finite() { (sound(log) - largest) as f32 } else { 0.0 };
        }
        for block in blocks.iter_mut() {
            *block = V::<I>::from(*block).exp().block();
        }
        (largest, logs.iter().filter(|log| log.is_nan() || **log == f64::INFINITY).count())
    })
}

/// Each particle marks where its children start, and a running maximum fills in the rest. No
/// branch depends on a weight.
fn choose(weights: &[f32], sum: f64, uniform: f64, first: usize, chosen: &mut [isize]) {
    let (scale, mut before) = (weights.len() as f64 / sum, 0.0);
    for (particle, &weight) in weights.iter().enumerate() {
        if let Some(place) = chosen.get_mut((before * scale + uniform) as u32 as usize) {
            *place = (first + particle) as isize;
        }
        before += f64::from(weight);
    }
    let mut last = first as isize;
    for place in chosen {
        last = last.max(*place);
        *place = last;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn children_follow_the_weights_within_each_filter() {
        let impossible = f64::NEG_INFINITY;
        let logs = [impossible, 3f64.ln() + 900.0, f64::NAN, 900.0, impossible, impossible];
        for level in Level::available() {
            for uniform in [0.01, 0.5, 0.99] {
                let (ancestors, table) = resample(level, &logs, &[4, 2], &[uniform; 2]).unwrap();
                assert_eq!(ancestors, [1, 1, 1, 3, 4, 5]);
                assert!((table[[0, 0]] - 900.0).abs() < 1e-5);
                assert!((table[[0, 1]] - 0.625).abs() < 1e-5);
                assert_eq!([table[[0, 2]], table[[1, 0]], table[[1, 2]]], [1.0, impossible, 0.0]);
            }
            assert!(resample(level, &logs, &[4, 3], &[0.5; 2]).is_err());
        }
    }
}
