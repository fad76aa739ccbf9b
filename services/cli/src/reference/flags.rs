//! A table for each command.

use clap::{Arg, Command};

use super::{code, prose, table};

pub(super) fn page(program: &Command) -> String {
    let commands = program.get_subcommands().map(|it| section(program.get_name(), it));
    format!("\n## Every command\n{}{}", arguments(program), commands.collect::<String>())
}

fn section(parent: &str, command: &Command) -> String {
    let name = format!("{parent} {}", command.get_name());
    if command.is_hide_set() {
        return String::new();
    }
    if command.has_subcommands() {
        return command.get_subcommands().map(|inner| section(&name, inner)).collect();
    }
    let about = prose(&command.get_about().map(ToString::to_string).unwrap_or_default());
    format!("\n## {name}\n\n{about}.\n{}", arguments(command))
}

fn arguments(command: &Command) -> String {
    let shown = command.get_arguments().filter(|argument| !argument.is_hide_set());
    table(["flag", "variable", "default", "meaning"], shown.map(row))
}

fn row(argument: &Arg) -> [String; 4] {
    let variable = argument.get_env().unwrap_or_default().to_string_lossy();
    let default = argument.get_default_values().first().map(|it| it.to_string_lossy());
    let help = argument.get_help().map(ToString::to_string).unwrap_or_default();
    [code(&usage(argument)), code(&variable), code(&default.unwrap_or_default()), prose(&help)]
}

/// Such as `-f, --file PATH`, or `--log-format text|json`.
fn usage(argument: &Arg) -> String {
    let allowed = argument.get_possible_values();
    let value = match (allowed.as_slice(), argument.get_value_names()) {
        ([], Some([name, ..])) => name.to_string(),
        _ => allowed.iter().map(|value| value.get_name()).collect::<Vec<_>>().join("|"),
    };
    let short = argument.get_short().map(|letter| format!("-{letter},"));
    let long = argument.get_long().map(|name| format!("--{name}"));
    let value = argument.get_action().takes_values().then_some(value);
    [short, long, value].into_iter().flatten().collect::<Vec<_>>().join(" ")
}
