//! `--output` changes a file's contents, and nothing else about it.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

use crate::*;

const RESULT: &str = "A\n1\n";

fn write_to(files: &Folder, name: &str) {
    files.cq(&format!("run --data . --output {name}"), "Q(A) = t(A)").ok();
}

#[test]
fn an_open_descriptor_keeps_its_earlier_output() {
    for name in ["/dev/stdout", "/dev/fd/1", "/dev/stderr", "link"] {
        let files = folder(&[("t.csv", "a\n1\n"), ("log", "earlier\n")]);
        symlink("/dev/stdout", files.0.path().join("link")).unwrap();
        let mut log = File::options().append(true).open(files.0.path().join("log")).unwrap();
        let status = Command::new(env!("CARGO_BIN_EXE_cq"))
            .current_dir(files.0.path())
            .args(["run", "Q(A) = t(A)", "--data", ".", "--output", name])
            .stdout(log.try_clone().unwrap())
            .stderr(log.try_clone().unwrap())
            .status();
        log.write_all(b"later\n").unwrap();
        assert!(status.unwrap().success());
        assert_eq!(files.read("log"), format!("earlier\n{RESULT}later\n"), "{name}");
    }
}

#[test]
fn links_stay_links() {
    let files = folder(&[("t.csv", "a\n1\n"), ("old.csv", "a longer old text\n")]);
    let path = |name: &str| files.0.path().join(name);
    fs::create_dir(path("below")).unwrap();
    symlink("../new.csv", path("below/near.csv")).unwrap();
    symlink("below/near.csv", path("far.csv")).unwrap();
    fs::hard_link(path("old.csv"), path("twin.csv")).unwrap();
    write_to(&files, "far.csv");
    write_to(&files, "twin.csv");
    assert_eq!([files.read("new.csv"), files.read("old.csv")], [RESULT; 2]);
    assert!(path("far.csv").is_symlink() && path("below/near.csv").is_symlink());
    assert_eq!(files.files(), 6);
}

#[test]
fn the_owner_and_the_mode_stay() {
    let files = folder(&[("t.csv", "a\n1\n"), ("o.csv", "old\n")]);
    let path = files.0.path().join("o.csv");
    // Only root may give a file away. For anyone else, this checks the mode.
    _ = chown(&path, Some(65534), Some(65534));
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    let identity =
        || fs::metadata(&path).map(|file| [file.uid(), file.gid(), file.mode()]).unwrap();
    let before = identity();
    write_to(&files, "o.csv");
    assert_eq!((identity(), files.read("o.csv").as_str()), (before, RESULT));
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_with_a_hard_link_stays_whole_when_there_is_no_room_for_the_output() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let rows: String = (0..1000).map(|row| format!("{row}\n")).collect();
    let files = folder(&[("t.csv", &format!("a\n{rows}")), ("o.csv", "old\n")]);
    fs::hard_link(files.0.path().join("o.csv"), files.0.path().join("twin.csv")).unwrap();
    // With its signal ignored, a limit on the size of files fails a write as a full disk does.
    let script = r#"trap '' XFSZ; exec "$0" run 'Q(A) = t(A)' --data . --updates - --emit changes --output o.csv"#;
    let mut shell = Command::new("sh");
    shell.current_dir(files.0.path()).args(["-c", script, env!("CARGO_BIN_EXE_cq")]);
    let child = shell.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let whole = "step,op,A\n".len() + rows.len() + 1000 * "0,+,".len();
    eventually(|| {
        let mut sizes =
            files.0.path().read_dir().unwrap().map(|file| file.unwrap().metadata().unwrap().len());
        sizes.any(|size| size == whole as u64).then_some(()).ok_or("there is no whole draft".into())
    });
    let limit = Rlimit { current: Some(100), maximum: Some(100) };
    prlimit(Some(Pid::from_child(&child)), Resource::Fsize, limit).unwrap();
    finish(child).ends(1, &["o.csv"]);
    assert_eq!((files.read("twin.csv").as_str(), files.files()), ("old\n", 3));
}
