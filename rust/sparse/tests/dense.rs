//! Sparse factors against dense algebra.

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use mcsabc_sparse::{Factor, Pattern};
use std::sync::Arc;

/// Rows that join each column to a few others near and far, and then one row for each column.
fn rows(n: u32) -> (Vec<u32>, Vec<u32>, Vec<f64>) {
    let (mut starts, mut items) = (vec![0], Vec::new());
    for row in 0..2 * n {
        let own = row % n;
        items.push(own);
        if row < n {
            items.extend([own / 2, own.saturating_sub(1), own * 37 % n]);
        }
        starts.push(items.len() as u32);
    }
    let values = (0..items.len()).map(|k| 1.5 + (k as f64).sin()).collect();
    (starts, items, values)
}

#[test]
fn a_factor_has_the_dense_determinant_solutions_and_variances() {
    for n in [1, 2, 30, 200] {
        let (starts, items, values) = rows(n as u32);
        let weights: Vec<f64> = (0..2 * n).map(|row| 0.5 + (row % 3) as f64).collect();
        let mut w = Mat::<f64>::zeros(2 * n, n);
        for row in 0..2 * n {
            for k in starts[row] as usize..starts[row + 1] as usize {
                w[(row, items[k] as usize)] += values[k];
            }
        }
        let precision = w.transpose() * Mat::from_fn(2 * n, n, |i, j| weights[i] * w[(i, j)]);
        let dense = precision.llt(faer::Side::Lower).unwrap();
        let covariance = dense.inverse();

        let pattern = Arc::new(Pattern::new(starts, items, n).unwrap());
        let factor = Factor::new(pattern.clone(), &values, &weights).unwrap().unwrap();
        let logs: f64 = (0..n).map(|k| 2.0 * dense.L()[(k, k)].ln()).sum();
        assert!((factor.log_determinant() - logs).abs() < 1e-9);
        let mut vectors: Vec<f64> = (0..n * n).map(|k| f64::from(k / n == k % n)).collect();
        factor.solve(&mut vectors, false).unwrap();
        factor.solve(&mut vectors, true).unwrap();
        assert!((0..n * n).all(|k| (vectors[k] - covariance[(k / n, k % n)]).abs() < 1e-10));
        let (found, expected) =
            (factor.variances(&values, 0).unwrap(), &w * covariance * w.transpose());
        assert!((0..2 * n).all(|row| (found[row] - expected[(row, row)]).abs() < 1e-10));
        assert!(Factor::new(pattern, &values, &vec![-1.0; 2 * n]).unwrap().is_none());
    }
}

#[test]
fn a_column_out_of_range_is_an_error() {
    assert!(Pattern::new(vec![0, 1], vec![3], 2).is_err());
}
