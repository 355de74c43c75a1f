// The `retread` process's side of a Session. One serves one run.
#pragma once

#include <cstring>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/files.h"
#include "supervisor/launch/image_server.h"

namespace retread {

class SharedSession {
 public:
  // A segment cannot grow, but costs nothing until it is used.
  static constexpr std::size_t segment_size = std::size_t{256} << 20U;

  // Fills in the paths of the tool, the runtime and the cache. All else starts as zero.
  explicit SharedSession(Activity activity);
  SharedSession(const SharedSession&) = delete;
  SharedSession& operator=(const SharedSession&) = delete;
  ~SharedSession();

  Session& operator*() const { return *session_; }
  Session* operator->() const { return session_; }

  // Sorts them too.
  void set_named_sites(std::vector<Site> sites);
  // Sorts them too, and drops repeats.
  void set_sparse_sites(std::vector<SparseSite> sites);
  [[nodiscard]] const std::vector<SparseSite>& sparse_sites() const { return sparse_sites_; }
  // The runtime finds the bytes aligned to a page.
  void set_attachment(std::span<const std::byte> bytes);

  // `environment`, followed by the two variables that lead a program here.
  [[nodiscard]] std::vector<std::string> linked_environment(std::vector<std::string> environment) const;

  [[nodiscard]] SessionLink link() const;

  // What /proc/PID/maps has for it.
  [[nodiscard]] std::uint64_t inode() const;

  ImageServer& images() { return images_.value(); }
  // The next message from the mailbox. Requests for images are served on the way.
  bool take(Message& message);
  // Waits a moment for such requests, and keeps all other messages for later.
  void serve_images();

  // Adds an array to the session's file.
  Extent append(std::span<const std::byte> bytes);
  // Throws a UserError if the file has outgrown what a process of the program may have mapped.
  void require_seen_by_all() const;
  // Where this process can read and write such an array, for as long as the session lasts.
  std::byte* map(Extent extent);

 private:
  bool take_new(Message& message);
  void* map_file();
  void* map_segment();

  File file_;
  int segment_ = -1;  // in place of the file, under a low limit on the size of files
  std::uint64_t size_ = sizeof(Session);
  File runtime_;  // open only when the loader could not take the runtime's own path
  Session* session_ = nullptr;
  std::vector<std::span<std::byte>> mapped_;
  std::vector<SparseSite> sparse_sites_;
  std::optional<ImageServer> images_;
  std::deque<Message> kept_;
};

// Makes it absolute. Throws a UserError if it is too long.
void store_path(Session::Path& field, const std::string& path);

// The program that is running now, and the runtime library that belongs to it. Both throw a UserError.
std::string tool_path();
std::string runtime_library_path();

std::optional<ModuleNotice> module_notice_in(const Message& message);

// The structure that a message of this kind holds; nothing for another kind.
template <typename T>
std::optional<T> carried_by(const Message& message, MessageKind kind = MessageKind::observer) {
  if (message.kind != kind || message.size != sizeof(T)) return std::nullopt;
  T contents{};
  std::memcpy(static_cast<void*>(&contents), message.bytes.data(), sizeof contents);
  return contents;
}

// For a message that holds an array.
template <typename Item, typename Visit>
void for_each_item(const Message& message, const Visit& visit) {
  for (std::string_view bytes = message.text(); bytes.size() >= sizeof(Item);
       bytes.remove_prefix(sizeof(Item))) {
    Item item;
    std::memcpy(static_cast<void*>(&item), bytes.data(), sizeof item);
    visit(item);
  }
}

}  // namespace retread
