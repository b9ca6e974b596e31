//! Parameters for the tests and benchmarks of kernels.

use mcsabc_core::columns::Columns;
use mcsabc_core::parameters::Parameters;
use ndarray::Array2;

pub const LAWS: [&str; 8] = [
    "volatility",
    "student_volatility",
    "skew_volatility",
    "gaussian",
    "poisson",
    "negative_binomial",
    "zero_inflated_poisson",
    "binomial",
];

/// The same values in each of `rows`.
pub fn columns(rows: usize, named: &[(&str, &[f64])]) -> Columns {
    let column = |values: &[f64]| Array2::from_shape_fn((rows, values.len()), |(_, k)| values[k]);
    let values = named.iter().map(|(name, values)| (name.to_string(), column(values))).collect();
    Columns { values, tables: None }
}

/// A sum of `factors` equal AR(1) series, with one coefficient for each row.
pub fn autoregressions(coefficients: &[f64], factors: usize) -> Columns {
    let column = |value: &dyn Fn(f64) -> f64| {
        Array2::from_shape_fn((coefficients.len(), factors), |(row, _)| value(coefficients[row]))
    };
    let values = [
        ("coefficient".into(), column(&|gamma| gamma)),
        ("innovation".into(), column(&|_| 0.25)),
        ("variance".into(), column(&|gamma| 0.25 / (1.0 - gamma * gamma))),
    ];
    Columns { values: values.into(), tables: None }
}

pub fn parameters(rows: usize, law: &str, process: Columns) -> Parameters {
    let signal =
        columns(rows, &[("level", &[0.0]), ("slopes", &[]), ("shifts", &[]), ("leverage", &[0.0])]);
    let own: [(&str, &[f64]); 7] = [
        ("variance", &[1.0]),
        ("nu", &[5.0]),
        ("skew", &[0.8]),
        ("mean", &[-0.3308]),
        ("sd", &[1.0455]),
        ("size", &[5.0]),
        ("zero_share", &[0.2]),
    ];
    Parameters::new(signal, law, columns(rows, &own), process).unwrap()
}
