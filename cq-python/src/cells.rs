//! Python objects into values, and back.

use cq_engine::{Column, Decimal, Type, Value};
use pyo3::exceptions::{PyTypeError, PyUnicodeError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyDate, PyDateTime, PyFloat, PyInt, PyString, PyTuple, PyType};
use pyo3::{IntoPyObjectExt, intern};

/// A value, and the type of the object that it was. NULL has none.
pub(crate) struct Typed {
    pub(crate) value: Value,
    pub(crate) ty: Option<Type>,
}

const NULL: Typed = Typed { value: Value::Null, ty: None };

fn decimal_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "decimal", "Decimal")
}

fn uuid_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "uuid", "UUID")
}

fn typed(value: impl Into<Value>, ty: Type) -> Typed {
    Typed { value: value.into(), ty: Some(ty) }
}

/// What is no such value, as `inf` is no number, stays text. The engine refuses it if its column has a type.
fn spelled(text: &str, ty: Type) -> Typed {
    if ["nan", "snan", "nat"]
        .iter()
        .any(|missing| text.trim_start_matches('-').eq_ignore_ascii_case(missing))
    {
        return NULL;
    }
    let text = Value::from(text);
    typed(text.cast(ty).unwrap_or(text), ty)
}

/// It gives what the same cell of a frame would.
pub(crate) fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Typed> {
    let py = object.py();
    if object.is_none() {
        return Ok(NULL);
    }
    // To Python a bool is an int, and a datetime a date. So the order matters.
    if let Ok(truth) = object.cast::<PyBool>() {
        return Ok(typed(truth.is_true(), Type::Boolean));
    }
    if object.is_instance_of::<PyInt>() {
        return integer(object);
    }
    if let Ok(text) = object.cast::<PyString>() {
        return Ok(typed(text.to_str()?, Type::Text));
    }
    if let Ok(float) = object.cast::<PyFloat>() {
        return Ok(match Decimal::try_from(float.value()) {
            Ok(number) => typed(number, Type::Float),
            Err(_) => spelled(&float.value().to_string(), Type::Float),
        });
    }
    if object.is_instance(decimal_class(py)?)? {
        return Ok(spelled(object.str()?.to_str()?, Type::Numeric));
    }
    if object.is_instance_of::<PyDate>() {
        let ty = if object.is_instance_of::<PyDateTime>() { Type::Timestamp } else { Type::Date };
        return Ok(spelled(object.call_method0(intern!(py, "isoformat"))?.extract()?, ty));
    }
    if object.is_instance(uuid_class(py)?)? {
        return Ok(typed(object.str()?.to_str()?, Type::Text));
    }
    from_library(object)
}

/// Whether [`from_python`] has refused the object, and was not interrupted.
pub(crate) fn is_about_cell(py: Python<'_>, error: &PyErr) -> bool {
    error.is_instance_of::<PyTypeError>(py) || error.is_instance_of::<PyUnicodeError>(py)
}

fn integer(object: &Bound<'_, PyAny>) -> PyResult<Typed> {
    if let Ok(small) = object.extract::<i64>() {
        return Ok(typed(small, Type::Integer));
    }
    let large = object.py().get_type::<PyInt>().call1((object,))?;
    Ok(spelled(large.str()?.to_str()?, Type::BigInteger))
}

/// The scalars of NumPy and pandas, known without importing either.
fn from_library(object: &Bound<'_, PyAny>) -> PyResult<Typed> {
    let class = object.get_type();
    if class.name()? == "NAType" {
        return Ok(NULL);
    }
    if class.name()? == "Period" && class.module()?.to_str()?.starts_with("pandas") {
        return Ok(typed(object.str()?.to_str()?, Type::Text));
    }
    if class.module()? == "numpy" && object.getattr("ndim")?.extract::<usize>()? == 0 {
        match object.getattr("dtype")?.getattr("kind")?.extract()? {
            "b" => return Ok(typed(object.is_truthy()?, Type::Boolean)),
            "i" | "u" => return integer(object),
            "f" => return Ok(spelled(object.str()?.to_str()?, Type::Float)),
            "M" => return Ok(spelled(object.str()?.to_str()?, Type::Timestamp)),
            _ => {}
        }
    }
    Err(PyTypeError::new_err(format!(
        "a value is None, bool, int, float, Decimal, str, UUID, date or datetime, not {}",
        class.name()?
    )))
}

fn to_python<'py>(py: Python<'py>, value: &Value, ty: Option<Type>) -> PyResult<Bound<'py, PyAny>> {
    match (value, ty) {
        (Value::Null, _) => Ok(py.None().into_bound(py)),
        (Value::Text(text), _) => {
            let moment = match ty {
                Some(Type::Date) => date(py, text),
                Some(Type::Timestamp) => datetime(py, text),
                _ => None,
            };
            // Python has no year 0, so that stays text.
            moment.map_or_else(|| text.into_bound_py_any(py), Ok)
        }
        (Value::Int(number), Some(Type::Boolean)) => (*number != 0).into_bound_py_any(py),
        (Value::Int(number), None | Some(Type::Integer | Type::BigInteger)) => {
            number.into_bound_py_any(py)
        }
        (_, Some(Type::Integer | Type::BigInteger)) => {
            py.get_type::<PyInt>().call1((value.to_string(),))
        }
        (_, Some(Type::Float)) => {
            value.to_decimal().ok().map(|number| number.to_f64()).into_bound_py_any(py)
        }
        _ => decimal_class(py)?.call1((value.display_as(ty).to_string(),)),
    }
}

fn date<'py>(py: Python<'py>, text: &str) -> Option<Bound<'py, PyAny>> {
    let day: jiff::civil::Date = text.parse().ok()?;
    let date =
        PyDate::new(py, day.year().into(), day.month().unsigned_abs(), day.day().unsigned_abs());
    date.ok().map(Bound::into_any)
}

fn datetime<'py>(py: Python<'py>, text: &str) -> Option<Bound<'py, PyAny>> {
    let moment: jiff::civil::DateTime = text.parse().ok()?;
    let [month, day, hour, minute, second] =
        [moment.month(), moment.day(), moment.hour(), moment.minute(), moment.second()]
            .map(i8::unsigned_abs);
    let microsecond = moment.subsec_nanosecond().unsigned_abs() / 1000;
    let datetime = PyDateTime::new(
        py,
        moment.year().into(),
        month,
        day,
        hour,
        minute,
        second,
        microsecond,
        None,
    );
    datetime.ok().map(Bound::into_any)
}

pub(crate) fn tuple<'py>(
    py: Python<'py>,
    row: &[Value],
    columns: &[Column],
) -> PyResult<Bound<'py, PyTuple>> {
    let cells = row.iter().zip(columns).map(|(value, column)| to_python(py, value, column.ty()));
    PyTuple::new(py, cells.collect::<PyResult<Vec<_>>>()?)
}
