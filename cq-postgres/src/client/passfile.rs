//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::path::Path;

/// The password on the first line that matches the four fields.
pub(crate) fn find(path: &Path, wanted: [&str; 4]) -> Option<String> {
    // Like libpq, pass over a file that others can read.
    #[cfg(unix)]
    if std::os::unix::fs::PermissionsExt::mode(&path.metadata().ok()?.permissions()) & 0o077 != 0 {
        return None;
    }
    let text = std::fs::read_to_string(path).ok()?;
    let mut lines = text.lines().filter(|line| !line.starts_with('#')).map(fields);
    let matches = |fields: &Vec<String>| {
        fields.len() > wanted.len()
            && fields.iter().zip(wanted).all(|(own, wanted)| own == "*" || own == wanted)
    };
    Some(lines.find(matches)?.swap_remove(wanted.len()))
}

fn fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut chars = line.chars();
    while let Some(c) = chars.next() {
        match c {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.extend(chars.next()),
            _ => field.push(c),
        }
    }
    fields.push(field);
    fields
}
