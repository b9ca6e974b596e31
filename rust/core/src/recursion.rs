//! Linear recursions along the rows of a table.

use crate::{Result, ensure};
use ndarray::{ArrayView2, ArrayViewMut2};

/// Adds to each value its row's `coefficients` times the values before it, in turn.
pub fn recur(coefficients: ArrayView2<f64>, mut values: ArrayViewMut2<f64>) -> Result<()> {
    ensure(coefficients.nrows() == values.nrows(), "coefficients for each row")?;
    for (weights, mut row) in coefficients.rows().into_iter().zip(values.rows_mut()) {
        let weights = weights.to_vec();
        for t in 0..row.len() {
            let earlier = weights.iter().take(t).enumerate().map(|(k, w)| w * row[t - 1 - k]);
            let value = row[t] + earlier.sum::<f64>();
            // A decay into subnormal numbers would be a hundred times as slow.
            row[t] = if value.abs() < 1e-200 { 0.0 } else { value };
        }
    }
    Ok(())
}
