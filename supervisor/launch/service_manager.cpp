#include "supervisor/launch/service_manager.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstring>
#include <optional>
#include <sstream>

#include "runtime/session.h"
#include "supervisor/launch/process_tree.h"

namespace retread {
namespace {

constexpr std::size_t name_offset = offsetof(sockaddr_un, sun_path);

// The manager's socket, and the one that stands in for it.
struct NotifySockets {
  sockaddr_un manager{.sun_family = AF_UNIX, .sun_path = {}};
  socklen_t manager_size = 0;
  File own{socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  std::string own_name;
};

std::optional<NotifySockets> open_notify_sockets() {
  const char* variable = std::getenv("NOTIFY_SOCKET");
  const std::string_view name = variable != nullptr ? variable : "";
  if ((!name.starts_with('/') && !name.starts_with('@')) || name.size() >= sizeof sockaddr_un::sun_path)
    return {};
  NotifySockets sockets;
  name.copy(sockets.manager.sun_path, name.size());
  if (name[0] == '@') sockets.manager.sun_path[0] = '\0';
  sockets.manager_size = name_offset + name.size();

  // The kernel picks an abstract name, which needs no disk and which a program can reach as any user.
  sockaddr_un own{.sun_family = AF_UNIX, .sun_path = {}};
  auto* address = reinterpret_cast<sockaddr*>(&own);
  socklen_t size = sizeof own;
  const int on = 1;
  if (setsockopt(sockets.own.get(), SOL_SOCKET, SO_PASSCRED, &on, sizeof on) != 0 ||
      bind(sockets.own.get(), address, name_offset) != 0 ||
      getsockname(sockets.own.get(), address, &size) != 0)
    return {};
  sockets.own_name = "@" + std::string(own.sun_path + 1, size - name_offset - 1);
  return sockets;
}

const std::optional<NotifySockets>& notify_sockets() {
  static const std::optional<NotifySockets> sockets = open_notify_sockets();
  return sockets;
}

class Notification {
 public:
  // False if none is waiting.
  bool receive(const File& socket) {
    const ssize_t size = recvmsg(socket.get(), &message_, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0) return false;
    text_.resize(size);
    for (cmsghdr* part = CMSG_FIRSTHDR(&message_); part != nullptr; part = CMSG_NXTHDR(&message_, part)) {
      if (part->cmsg_type == SCM_CREDENTIALS) sender_ = reinterpret_cast<ucred*>(CMSG_DATA(part));
      if (part->cmsg_type != SCM_RIGHTS) continue;
      for (const int descriptor :
           std::span(reinterpret_cast<int*>(CMSG_DATA(part)), (part->cmsg_len - CMSG_LEN(0)) / sizeof(int)))
        descriptors_.emplace_back(descriptor);
    }
    return true;
  }

  [[nodiscard]] pid_t sender() const { return sender_ != nullptr ? sender_->pid : 0; }

  // The manager must go on watching retread, which is its child and ends with the program.
  void replace_main_process(pid_t program) {
    std::istringstream lines(std::exchange(text_, ""));
    for (std::string line; std::getline(lines, line);) {
      if (line == "MAINPID=" + std::to_string(program)) line = "MAINPID=" + std::to_string(getpid());
      text_ += lines.eof() ? line : line + "\n";
    }
  }

  void claim() { *sender_ = {getpid(), getuid(), getgid()}; }

  bool send(const NotifySockets& sockets) {
    sockaddr_un manager = sockets.manager;
    data_ = {text_.data(), text_.size()};
    message_.msg_name = &manager;
    message_.msg_namelen = sockets.manager_size;
    return TEMP_FAILURE_RETRY(sendmsg(sockets.own.get(), &message_, MSG_NOSIGNAL)) >= 0;
  }

 private:
  static constexpr std::size_t most_descriptors = 253;  // the kernel's limit

  std::string text_ = std::string(PIPE_BUF, '\0');
  iovec data_{text_.data(), text_.size()};
  alignas(cmsghdr)
      std::array<char, CMSG_SPACE(sizeof(ucred)) + CMSG_SPACE(most_descriptors * sizeof(int))> parts_{};
  msghdr message_{nullptr, 0, &data_, 1, parts_.data(), parts_.size(), 0};
  ucred* sender_ = nullptr;
  std::vector<File> descriptors_;
};

bool pass_on_next(const NotifySockets& sockets, pid_t program) {
  Notification notification;
  if (!notification.receive(sockets.own)) return false;
  const bool is_main = notification.sender() == program;
  if (!is_main && !descends_from_retread(notification.sender())) return true;
  notification.replace_main_process(program);
  // Another process keeps its name where retread may use it, so that NotifyAccess= decides about it.
  if (!is_main && notification.send(sockets)) return true;
  notification.claim();
  notification.send(sockets);
  return true;
}

}  // namespace

std::vector<std::string> environment_for_program() {
  std::vector<std::string> environment;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    std::string& variable = environment.emplace_back(*entry);
    if (variable.starts_with("NOTIFY_SOCKET=") && notify_sockets())
      variable = "NOTIFY_SOCKET=" + notify_sockets()->own_name;
    for (const std::string_view name : own_id_variables) {
      if (variable == std::string(name) + std::to_string(getpid()))
        variable = std::string(name).append(own_id_placeholder);
    }
  }
  return environment;
}

NotificationRelay::NotificationRelay(pid_t program) : program_(program) {
  if (!notify_sockets()) return;
  stop_ = make_pipe();
  thread_ = std::thread([this] { serve(); });
}

NotificationRelay::~NotificationRelay() {
  if (!thread_.joinable()) return;
  stop_[1] = File();
  thread_.join();
}

void NotificationRelay::serve() const {
  const NotifySockets& sockets = *notify_sockets();
  std::array<pollfd, 2> watched{{{sockets.own.get(), POLLIN, 0}, {stop_[0].get(), POLLIN, 0}}};
  // The program's last words go out too, but strangers cannot keep retread from ending.
  constexpr int most_last_words = 1000;
  for (int last_words = 0; last_words < most_last_words; last_words += watched[1].revents != 0 ? 1 : 0) {
    poll(watched.data(), watched.size(), -1);
    if (!pass_on_next(sockets, program_) && watched[1].revents != 0) return;
  }
}

}  // namespace retread
