#include "tools/options.h"

#include <fmt/core.h>
#include <getopt.h>

#include <algorithm>
#include <charconv>

#include "common/user_error.h"

namespace retread {
namespace {

// What getopt_long returns.
constexpr int operand_code = 1;
constexpr int help_code = 'h';
constexpr int first_long_code = 256;

std::optional<std::uint64_t> to_number(std::string_view text) {
  const bool hexadecimal = text.starts_with("0x");
  if (hexadecimal) text.remove_prefix(2);
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, hexadecimal ? 16 : 10);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

std::string_view long_name(std::string_view name) { return name.substr(0, name.find(',')); }

// Zero if `text` is no size.
std::uint64_t parse_size(std::string_view text) {
  std::uint64_t number = 0;
  std::string_view unit(std::from_chars(text.begin(), text.end(), number).ptr, text.end());
  if (unit.empty()) return number;
  const std::size_t power = std::string_view("KMGT").find(static_cast<char>(std::toupper(unit[0])));
  unit.remove_prefix(1);
  if (power == std::string_view::npos || !(unit.empty() || unit == "B" || unit == "iB")) return 0;
  const std::size_t shift = 10 * (power + 1);
  return number > UINT64_MAX >> shift ? 0 : number << shift;
}

}  // namespace

Options::Options(Help help) : help_(std::move(help)) {}

void Options::size(std::string_view name, std::uint64_t& variable, std::string_view help) {
  const auto handler = [this, &variable, option = std::string(name)](const std::string& value) {
    variable = parse_size(value);
    if (variable == 0) reject(fmt::format("--{} takes a size such as 500M, not '{}'", option, value));
  };
  custom(name, "SIZE", handler, help);
}

void Options::seconds(std::string_view name, std::optional<std::chrono::nanoseconds>& variable,
                      std::string_view help) {
  const auto set = [this, name, &variable](const std::string& value) {
    constexpr double shortest = 0.001;
    constexpr double longest = 1e9;
    double number = 0;
    const char* end = value.data() + value.size();
    if (std::from_chars(value.data(), end, number).ptr != end || !(number >= shortest && number <= longest))
      reject(fmt::format("--{} takes a number of seconds, such as 30 or 0.5, not '{}'", name, value));
    variable = std::chrono::round<std::chrono::nanoseconds>(std::chrono::duration<double>(number));
  };
  custom(name, "SECONDS", set, help);
}

void Options::custom(std::string_view name, std::string_view value_name, Handler handler,
                     std::string_view help) {
  const char letter = long_name(name) == name ? '\0' : name.back();
  options_.push_back(
      {std::string(long_name(name)), letter, std::string(value_name), std::move(handler), std::string(help)});
}

void Options::flag(std::string_view name, bool& variable, std::string_view help) {
  const auto set = [&variable](const std::string&) { variable = true; };
  custom(name, "", set, help);
}

void Options::text(std::string_view name, std::string_view value_name, std::string& variable,
                   std::string_view help) {
  const auto set = [this, &variable, option = std::string(long_name(name))](const std::string& value) {
    if (value.empty()) reject(fmt::format("the value of --{} is empty", option));
    variable = value;
  };
  custom(name, value_name, set, help);
}

void Options::number(std::string_view name, std::string_view value_name,
                     std::optional<std::uint64_t>& variable, Range range, std::string_view help) {
  const auto set = [this, &variable, range, option = std::string(long_name(name))](const std::string& value) {
    variable = to_number(value);
    if (variable && *variable >= range.least && *variable <= range.most) return;
    const std::string most = range.most == Range().most ? "up" : fmt::format("to {}", range.most);
    reject(fmt::format("--{} takes a whole number from {} {}, not '{}'", option, range.least, most, value));
  };
  custom(name, value_name, set, help);
}

Operands Options::scan(Arguments arguments, FirstOperand first_operand) const {
  std::string letters = first_operand == FirstOperand::is_a_name ? "-:h" : "+:h";
  std::vector<option> table;
  for (const Option& entry : options_) {
    const bool has_value = !entry.value_name.empty();
    const int code = entry.letter != 0 ? entry.letter : first_long_code + static_cast<int>(table.size());
    table.push_back({entry.name.c_str(), has_value ? required_argument : no_argument, nullptr, code});
    if (entry.letter != 0) letters += fmt::format("{}{}", entry.letter, has_value ? ":" : "");
  }
  table.push_back({"help", no_argument, nullptr, help_code});
  table.push_back({});

  std::vector<std::string> words{"retread"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](std::string& word) { return word.data(); });

  Operands operands;
  optind = 0;
  for (;;) {
    const int position = std::max(optind, 1);
    const int code =
        getopt_long(static_cast<int>(words.size()), pointers.data(), letters.c_str(), table.data(), nullptr);
    if (code == -1) break;
    if (code == '?') reject(fmt::format("unknown option '{}'", words[position]));
    if (code == ':' || (optarg != nullptr && optarg == std::string_view("--"))) {
      reject(fmt::format("{} needs a value", words[position]));
    }
    if (code == help_code) {
      print_help();
      throw HelpShown();
    }
    if (code == operand_code) {
      operands.names.emplace_back(optarg);
    } else {
      const auto index = std::ranges::find(table, code, &option::val) - table.begin();
      options_[index].handler(optarg != nullptr ? optarg : "");
    }
  }
  operands.command.assign(words.begin() + optind, words.end());
  return operands;
}

Operands Options::parse(Arguments arguments) const { return scan(arguments, FirstOperand::is_a_name); }

std::vector<std::string> Options::parse_command(Arguments arguments,
                                                const std::function<bool()>& is_needed) const {
  Operands operands = scan(arguments, FirstOperand::starts_the_command);
  if (operands.command.empty() && (!is_needed || is_needed())) reject("no command to run; put it after '--'");
  return std::move(operands.command);
}

std::string Options::parse_operand(Arguments arguments, std::string_view value_name) const {
  auto [names, rest] = parse(arguments);
  names.insert(names.end(), rest.begin(), rest.end());
  if (names.empty() || names[0].empty()) reject(fmt::format("{} is missing", value_name));
  if (names.size() > 1) reject(fmt::format("expected one {}, but '{}' follows it", value_name, names[1]));
  return names[0];
}

void Options::reject(const std::string& problem) const {
  throw UserError(fmt::format("{}: {}", help_.command, problem),
                  fmt::format("see 'retread {} --help'", help_.command));
}

void Options::print_help() const {
  std::string_view label = "Usage:";
  for (const std::string_view usage : help_.usages) {
    fmt::print("{:6} retread {} {}\n", std::exchange(label, ""), help_.command, usage);
  }
  fmt::print("\n{}\n\nOptions:\n", help_.description);
  for (const Option& entry : options_) {
    const std::string letter = entry.letter != 0 ? fmt::format("-{},", entry.letter) : "";
    fmt::print("  {:3} {:20} {}\n", letter, fmt::format("--{} {}", entry.name, entry.value_name), entry.help);
  }
  fmt::print("  -h, {:20} print this help\n\nExample:\n  {}\n", "--help", help_.example);
}

}  // namespace retread
