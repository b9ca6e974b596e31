//! Builds kernels from the dataclasses of `mcsabc._kernels`.

use crate::invalid;
use mcsabc_core::cells::Cells;
use mcsabc_core::design::Design;
use mcsabc_core::law::Law;
use mcsabc_core::likelihoods::ObservedTuples;
use mcsabc_core::statistics::*;
use mcsabc_core::tabulated::DensityTables;
use ndarray::{Array, Dimension};
use numpy::{Element, PyReadonlyArray, PyReadonlyArray3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::Arc;

type Object<'py> = Bound<'py, PyAny>;

fn array<T: Element + Clone, D: Dimension>(object: &Object, name: &str) -> PyResult<Array<T, D>> {
    Ok(object.getattr(name)?.extract::<PyReadonlyArray<T, D>>()?.as_array().to_owned())
}

pub fn vector<T: Element + Clone>(object: &Object, name: &str) -> PyResult<Vec<T>> {
    Ok(array::<T, ndarray::Ix1>(object, name)?.to_vec())
}

fn each<T>(objects: &Object, build: impl Fn(&Object) -> PyResult<T>) -> PyResult<Vec<T>> {
    objects.try_iter()?.map(|object| build(&object?)).collect()
}

pub fn unknown(what: &str) -> PyErr {
    PyValueError::new_err(format!("unknown kernel part {what}"))
}

pub fn design(object: &Object) -> PyResult<Arc<Design>> {
    let (observed, covariates) = (vector(object, "observed")?, array(object, "covariates")?);
    let design =
        Design::new(observed, covariates, vector(object, "offset")?, vector(object, "trials")?);
    design.map(Arc::new).map_err(invalid)
}

fn cells(object: &Object) -> PyResult<Cells> {
    let (centre, count) =
        (object.getattr("centre")?.extract()?, object.getattr("count")?.extract()?);
    Cells::new(centre, vector(object, "by_key")?, count).map_err(invalid)
}

/// A law's name, or its density tables.
pub fn law(object: &Object) -> PyResult<Law> {
    let Ok(name) = object.extract::<String>() else {
        let (cells, spacings) = (cells(&object.getattr("cells")?)?, vector(object, "spacings")?);
        let densities: PyReadonlyArray3<f64> = object.getattr("densities")?.extract()?;
        let tables = DensityTables::new(cells, densities.as_array(), &spacings);
        return Ok(Law::Tabulated(Arc::new(tables.map_err(invalid)?)));
    };
    match name.as_str() {
        "gaussian" => Ok(Law::Gaussian),
        "volatility" => Ok(Law::Volatility),
        "student_volatility" => Ok(Law::StudentVolatility),
        "poisson" => Ok(Law::Poisson),
        "negative_binomial" => Ok(Law::NegativeBinomial),
        "binomial" => Ok(Law::Binomial),
        other => Err(unknown(other)),
    }
}

pub fn neighbourhoods(object: &Object, design: &Design) -> PyResult<Arc<Neighbourhoods>> {
    let (members, entries) = (vector(object, "members")?, vector(object, "entries")?);
    let sets = Neighbourhoods::new(design.sites(), &vector(object, "sizes")?, members, entries);
    sets.map(Arc::new).map_err(invalid)
}

pub fn observed_tuples(objects: &Object) -> PyResult<Vec<ObservedTuples>> {
    each(objects, |object| {
        Ok(ObservedTuples {
            sites: array(object, "sites")?,
            values: array(object, "values")?,
            counts: vector(object, "counts")?,
            normals: array(object, "normals")?,
            log_weights: vector(object, "log_weights")?,
        })
    })
}

fn latent_sample(object: &Object) -> PyResult<LatentSample> {
    Ok(LatentSample {
        tuples: array(object, "tuples")?,
        draws: array(object, "draws")?,
        log_weights: vector(object, "log_weights")?,
        gradients: array(object, "gradients")?,
    })
}

fn terms(object: &Object, name: &str) -> PyResult<Terms> {
    let object = object.getattr(name)?;
    Terms::new(
        &vector(&object, "earlier")?,
        &vector(&object, "later")?,
        array(&object, "coefficients")?,
    )
    .map_err(invalid)
}

fn boxed(statistic: mcsabc_core::Result<impl Statistic + 'static>) -> PyResult<Box<dyn Statistic>> {
    Ok(Box::new(statistic.map_err(invalid)?))
}

fn statistic(object: &Object, design: Arc<Design>) -> PyResult<Box<dyn Statistic>> {
    let law = || law(&object.getattr("law")?);
    let rows = || array::<f64, ndarray::Ix2>(object, "rows");
    match object.get_type().name()?.to_cow()?.as_ref() {
        "Extreme" => boxed(Ok(Extreme(design))),
        "Filter" => boxed(Filter::new(design, law()?, rows()?.view())),
        "NeighbourFilter" => {
            let sets = neighbourhoods(&object.getattr("sets")?, &design)?;
            boxed(NeighbourFilter::new(design, law()?, sets, rows()?.view()))
        }
        "Direct" => {
            let samples = each(&object.getattr("samples")?, latent_sample)?;
            boxed(Direct::new(design, law()?, rows()?.view(), samples))
        }
        "Quadratic" => {
            let [a, b, c, d] =
                ["residuals", "squares", "differences", "clusters"].map(|name| terms(object, name));
            boxed(Quadratic::new(design, vector(object, "centre")?, [a?, b?, c?, d?]))
        }
        "Tables" => {
            let given: Vec<(usize, usize, PyReadonlyArray3<f32>)> =
                object.getattr("tables")?.extract()?;
            let tables = given.iter().map(|(lag, first_output, scores)| LagTable {
                lag: *lag,
                first_output: *first_output,
                scores: scores.as_array(),
            });
            boxed(Tables::new(
                design,
                cells(&object.getattr("cells")?)?,
                &tables.collect::<Vec<_>>(),
            ))
        }
        other => Err(unknown(other)),
    }
}

pub fn statistics(objects: &Object, design: &Arc<Design>) -> PyResult<Vec<Box<dyn Statistic>>> {
    each(objects, |object| statistic(object, design.clone()))
}
