//! A policy's strings, with their wildcards and variables.

#[derive(Clone, Copy, PartialEq, Eq)]
enum Token {
    Char(char),
    /// `?`
    One,
    /// `*`
    Any,
    /// `${aws:username}`
    KeyName,
}

#[derive(Clone)]
pub(super) struct Pattern(Vec<Token>);

impl Pattern {
    pub(super) fn with_wildcards(text: &str) -> Result<Self, String> {
        Self::new(text, |c| match c {
            '*' => Token::Any,
            '?' => Token::One,
            c => Token::Char(c),
        })
    }

    pub(super) fn exact(text: &str) -> Result<Self, String> {
        Self::new(text, Token::Char)
    }

    fn new(mut text: &str, token: fn(char) -> Token) -> Result<Self, String> {
        let mut tokens = Vec::new();
        while let Some((before, rest)) = text.split_once("${") {
            let (variable, after) =
                rest.split_once('}').ok_or_else(|| format!("the variable ${{{rest} has no end"))?;
            tokens.extend(before.chars().map(token));
            match variable {
                "*" | "?" | "$" => tokens.extend(variable.chars().map(Token::Char)),
                _ if variable.eq_ignore_ascii_case("aws:username") => tokens.push(Token::KeyName),
                _ => return Err(format!("the variable ${{{variable}}} is not supported")),
            }
            text = after;
        }
        tokens.extend(text.chars().map(token));
        Ok(Self(tokens))
    }

    /// A pattern that names the caller's key matches nothing if the caller has no named key.
    pub(super) fn matches(&self, text: &str, key_name: Option<&str>) -> bool {
        let (mut at, mut rest) = (0, text);
        // The token after the last `*`, and the text that it was last tried on.
        let mut retry: Option<(usize, &str)> = None;
        loop {
            let after = match self.0.get(at) {
                None if rest.is_empty() => return true,
                None => None,
                Some(Token::Any) => {
                    retry = Some((at + 1, rest));
                    Some(rest)
                }
                Some(Token::One) => rest.strip_prefix(|_| true),
                Some(Token::Char(c)) => rest.strip_prefix(*c),
                Some(Token::KeyName) => key_name.and_then(|name| rest.strip_prefix(name)),
            };
            if let Some(after) = after {
                (at, rest) = (at + 1, after);
                continue;
            }
            retry = retry.and_then(|(at, tried)| Some((at, tried.strip_prefix(|_| true)?)));
            let Some(again) = retry else { return false };
            (at, rest) = again;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_and_variables_match_as_on_aws() {
        for (pattern, text, expected) in [
            ("a/*", "a/", true),
            ("a/*", "a", false),
            ("*.jpg", "a.jpg/b.jpg", true),
            ("*.jpg", "a.jpgx", false),
            ("a?c", "aéc", true),
            ("a?c", "ac", false),
            ("*a*b", "xaxbxb", true),
            ("a${*}", "a*", true),
            ("a${*}", "ab", false),
            ("home/${aws:username}/*", "home/me/a", true),
            ("home/${aws:username}/*", "home/meg/a", false),
        ] {
            let found = Pattern::with_wildcards(pattern).unwrap().matches(text, Some("me"));
            assert_eq!(found, expected, "{pattern} {text}");
        }
        assert!(!Pattern::with_wildcards("${aws:username}*").unwrap().matches("a", None));
        assert!(!Pattern::exact("a*").unwrap().matches("ab", None));
    }
}
