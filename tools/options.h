// Parses one command's options, and prints its --help.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace retread {

// The words that follow the command's name.
using Arguments = std::span<const std::string>;

struct Help {
  std::string_view command;
  std::vector<std::string_view> usages;  // each without "retread COMMAND"
  std::string_view description;
  std::string_view example;  // a whole command line
};

// Thrown once --help has been answered.
struct HelpShown {};

struct Operands {
  std::vector<std::string> names;    // before "--"
  std::vector<std::string> command;  // after it
};

// An option's `name` is "long" or "long,s". Its variable keeps its value when the option is absent.
class Options {
 public:
  struct Range {
    std::uint64_t least = 0;
    std::uint64_t most = std::numeric_limits<std::uint64_t>::max();
  };
  using Handler = std::function<void(const std::string&)>;

  explicit Options(Help help);

  void flag(std::string_view name, bool& variable, std::string_view help);
  void text(std::string_view name, std::string_view value_name, std::string& variable, std::string_view help);
  // Decimal, or hexadecimal after "0x".
  void number(std::string_view name, std::string_view value_name, std::optional<std::uint64_t>& variable,
              Range range, std::string_view help);
  // A number of bytes above zero, with K, M, G or T for powers of 1024.
  void size(std::string_view name, std::uint64_t& variable, std::string_view help);
  // A time above zero, such as 30 or 0.5.
  void seconds(std::string_view name, std::optional<std::chrono::nanoseconds>& variable,
               std::string_view help);
  // Calls `handler` for each use. An empty `value_name` means that the option takes no value.
  void custom(std::string_view name, std::string_view value_name, Handler handler, std::string_view help);

  // Options and operands may come in any order, up to "--".
  [[nodiscard]] Operands parse(Arguments arguments) const;
  // For `[OPTION…] [--] CMD…`. Returns CMD, which is not empty unless `is_needed`, asked after the options,
  // says no.
  [[nodiscard]] std::vector<std::string> parse_command(Arguments arguments,
                                                       const std::function<bool()>& is_needed = {}) const;
  // For exactly one operand, called `value_name` in the usage.
  [[nodiscard]] std::string parse_operand(Arguments arguments, std::string_view value_name) const;

  // Throws a UserError that points to this command's --help.
  [[noreturn]] void reject(const std::string& problem) const;

 private:
  struct Option {
    std::string name;
    char letter;
    std::string value_name;
    Handler handler;
    std::string help;
  };
  enum class FirstOperand { is_a_name, starts_the_command };

  [[nodiscard]] Operands scan(Arguments arguments, FirstOperand first_operand) const;
  void print_help() const;

  Help help_;
  std::vector<Option> options_;
};

}  // namespace retread
