//! The density of a normal mixture with one shared covariance, as in the weights of ABC-PMC.

use crate::batch::{Context, by_groups};
use crate::lanes::V;
use crate::{Block, Result, ensure};
use ndarray::ArrayView2;

/// ln sum_j exp(log_weights[j] - |point - centres[j]|^2 / 2), for whitened points and centres.
pub fn log_kernel_sums(
    context: &Context,
    points: ArrayView2<f32>,
    centres: ArrayView2<f32>,
    log_weights: &[f32],
) -> Result<Vec<f64>> {
    let dimension = points.ncols();
    ensure(dimension > 0 && centres.dim() == (log_weights.len(), dimension), "mixture shape")?;
    let centres: Vec<f32> = centres.iter().copied().collect();
    let table = by_groups(context, points.nrows(), 1, |group, totals| {
        let point: Vec<_> =
            (0..dimension).map(|k| Block::from_fn(|lane| points[[group.row(lane), k]])).collect();
        let mut terms = vec![Block::ZERO; log_weights.len()];
        dispatch!(context.level, I => {
            for ((term, centre), &log_weight) in terms.iter_mut().zip(centres.chunks(dimension)).zip(log_weights) {
                let mut square = V::<I>::splat(0.0);
                for (coordinate, &middle) in point.iter().zip(centre) {
                    let gap = coordinate.load::<I>() - middle;
                    square = gap.mul_add(gap, square);
                }
                *term = square.mul_add(-0.5, log_weight).block();
            }
            let (sum, largest) = crate::math::exponentiate::<I>(&mut terms);
            (sum.ln() + largest).block()
        })
        .drain_into(&mut totals[0]);
        Ok(())
    })?;
    Ok(table.column(0).to_vec())
}
