//! The download of PostgreSQL, from a server on loopback that offers an archive of the local programs.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use sha2::{Digest, Sha256};

use crate::support::{Launch, installed_bin};

fn archive() -> Vec<u8> {
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none()));
    for program in ["postgres", "initdb"] {
        archive.append_path_with_name(installed_bin().join(program), format!("postgresql-0/bin/{program}")).unwrap();
    }
    // The programs look for these beside themselves, as far as the installed ones do.
    let libraries = Command::new(installed_bin().join("pg_config")).arg("--pkglibdir").output().unwrap().stdout;
    let libraries = Path::new(str::from_utf8(&libraries).unwrap().trim_end());
    if let Ok(below) = libraries.strip_prefix(installed_bin().parent().unwrap()) {
        for library in ["dict_snowball.so", "plpgsql.so"] {
            let name = Path::new("postgresql-0").join(below).join(library);
            archive.append_path_with_name(libraries.join(library), name).unwrap();
        }
    }
    archive.into_inner().unwrap().finish().unwrap()
}

/// Gives the archive's URL, which redirects, and a count of the requests.
fn offer(archive: Vec<u8>, checksum: String) -> (String, Arc<AtomicUsize>) {
    let (listener, requests) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let (origin, counted) = (format!("http://{}", listener.local_addr().unwrap()), requests.clone());
    let url = format!("{origin}/build.tar.gz");
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<String> =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            counted.fetch_add(1, SeqCst);
            let (status, body) = match head[0].split(' ').nth(1).unwrap() {
                "/build.tar.gz.sha256" => ("200 OK".into(), checksum.as_bytes()),
                "/build.tar.gz" => (format!("302 Found\r\nLocation: {origin}/asset"), &[][..]),
                "/circle.sha256" => (format!("302 Found\r\nLocation: {origin}/circle.sha256"), &[][..]),
                "/unsafe.sha256" => ("302 Found\r\nLocation: ftp://127.0.0.1/asset".into(), &[][..]),
                _ => ("200 OK".into(), &archive[..]),
            };
            write!(stream, "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len()).unwrap();
            stream.write_all(body).unwrap();
        }
    });
    (url, requests)
}

fn without_postgres(url: &str, download: bool) -> Launch {
    let mut launch = Launch::private().args(&["--postgres-bin", "nowhere", "--postgres-download-url", url]);
    launch.env.push(("XDG_CACHE_HOME", launch.scratch().join("cache").display().to_string()));
    launch.env.push(("XMLTM_DOWNLOAD_POSTGRES", download.to_string()));
    launch
}

#[test]
fn a_missing_postgresql_is_downloaded_once() {
    let archive = archive();
    let checksum = format!("{:x}  build.tar.gz\n", Sha256::digest(&archive));
    let (url, requests) = offer(archive, checksum);
    let mut server = without_postgres(&url, true).start();
    assert!(server.log().contains("no PostgreSQL is installed"));
    server.named("c").put("a.xml", "<a/>").ok();
    server.terminate();
    server.respawn();
    server.wait_healthy();
    assert_eq!((server.named("c").get("a.xml").text(), requests.load(SeqCst)), ("<a/>", 3));
}

#[test]
fn without_a_sound_download_the_install_command_is_given() {
    let (tampered, requests) = offer(b"other bytes".to_vec(), "0".repeat(64));
    // The listener is closed again at once.
    let offline = format!("http://{}/build.tar.gz", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    for (url, download, cause, asked) in [
        (&tampered, false, "found no PostgreSQL", 0),
        (&offline, true, "the download failed", 0),
        (&tampered, true, "SHA-256", 3),
        (&tampered.replace("build.tar.gz", "circle"), true, "redirects too often", 8),
        (&tampered.replace("build.tar.gz", "unsafe"), true, "an unsafe place", 9),
    ] {
        let mut server = without_postgres(url, download).spawn();
        assert_eq!((server.wait_exit().code(), requests.load(SeqCst)), (Some(1), asked));
        assert!(server.log().contains(cause) && server.log().contains("Install it"), "{}", server.log());
        assert!(!server.launch.scratch().join("cache").exists());
    }
}
