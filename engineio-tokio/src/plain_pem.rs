/// Tidies a PEM file into the form that PEM parsers accept, whatever an editor, a shell or an
/// environment variable has done to it.
pub fn plain_pem(file: &[u8]) -> String {
    // PEM is printable ASCII. Keeping only that drops byte-order marks, wherever joining files has
    // left them, and turns UTF-16 of either byte order into ASCII.
    let is_kept = |byte: &&u8| byte.is_ascii_graphic() || b" \r\n".contains(byte);
    let text: String = file
        .iter()
        .filter(is_kept)
        .map(|&b| char::from(b))
        .collect();
    // Joining files that have no final newline puts an END and a BEGIN marker on one line.
    let text = text.replace("----------", "-----\n-----");
    // An environment variable or a JSON string may have escaped line breaks, and quotes around it.
    let text = text.replace("\\r", "\r").replace("\\n", "\n");
    let lines = text.split(['\r', '\n']);
    let lines = lines.map(|line| line.trim_matches([' ', '"', '\'']));
    lines.map(unfold).collect()
}

/// Adds the line break to `line`. If a whole section is on this one line, from BEGIN to END, its
/// markers are put on lines of their own, and the spaces are taken out of its base64.
fn unfold(line: &str) -> String {
    if !(line.starts_with("-----BEGIN ") && line.contains("-----END ")) {
        return format!("{line}\n");
    }
    let piece = |piece: &str| match piece.starts_with("BEGIN ") || piece.starts_with("END ") {
        true => format!("-----{piece}-----\n"),
        false => format!("{}\n", piece.replace(' ', "")),
    };
    line.split("-----").map(piece).collect()
}
