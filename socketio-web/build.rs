//! The files that this crate shares with the Tokio client are symbolic links, which `cargo package`
//! replaces with their contents. On Windows, Git may check a link out as a text file that holds its
//! target. This sets `links_are_text` in that case, and each such module then names its target.

fn main() -> std::io::Result<()> {
    const LINK: &str = "src/named.rs";
    println!("cargo::rerun-if-changed={LINK}");
    println!("cargo::rustc-check-cfg=cfg(links_are_text)");
    if std::fs::read(LINK)?.starts_with(b"../") {
        println!("cargo::rustc-cfg=links_are_text");
    }
    Ok(())
}
