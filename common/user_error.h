// A failure that the user can do something about. Any other exception is a fault in retread.
#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>
#include <utility>

namespace retread {

// retread's own exit statuses, which mean what they do for `env`.
enum class FailureStatus { own = 125, cannot_run = 126, not_found = 127 };

class UserError : public std::runtime_error {
 public:
  // `problem` names the thing and the cause; `way_out` says what to do. Neither carries the `retread:`
  // prefix.
  explicit UserError(const std::string& problem, std::string way_out = {},
                     FailureStatus status = FailureStatus::own)
      : std::runtime_error(problem), way_out_(std::move(way_out)), status_(status) {}

  [[nodiscard]] const std::string& way_out() const { return way_out_; }
  [[nodiscard]] FailureStatus status() const { return status_; }

  // The same error with "`context`: " in front, such as "cannot replay crash-7".
  [[nodiscard]] UserError within(const std::string& context) const {
    return UserError(context + ": " + what(), way_out_, status_);
  }

 private:
  std::string way_out_;
  FailureStatus status_;
};

inline std::string error_text(int error) { return std::generic_category().message(error); }

// Throws "cannot `action` `thing`: <the text of errno>".
[[noreturn]] inline void throw_errno(std::string_view action, std::string_view thing) {
  const int error = errno;
  throw UserError("cannot " + std::string(action) + " " + std::string(thing) + ": " + error_text(error));
}

}  // namespace retread
