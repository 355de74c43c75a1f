#include "supervisor/launch/image_server.h"

#include <sys/wait.h>

#include "common/user_error.h"
#include "supervisor/launch/shared_session.h"
#include "supervisor/launch/spawn.h"

namespace retread {
namespace {

// Returns what it has printed, and whether it failed.
std::pair<bool, std::string> run_scanner(const Program& scanner) {
  auto [reader, writer] = make_pipe();
  ProcessSettings settings;
  settings.output = settings.errors = writer.get();
  InheritedSignals signals;
  sigfillset(&signals.mask);  // Ctrl-C is for the program
  const pid_t process = spawn(scanner, settings, signals);
  writer = File();
  std::string output;
  std::array<char, 1U << 16U> block{};
  for (ssize_t count = 0; (count = TEMP_FAILURE_RETRY(read(reader.get(), block.data(), block.size()))) > 0;)
    output.append(block.data(), count);
  int status = -1;
  TEMP_FAILURE_RETRY(waitpid(process, &status, 0));
  if (status == 0) return {false, output};
  return {true, output.empty() ? "the scan has crashed" : output.substr(0, output.find('\n'))};
}

}  // namespace

const ImageServer::Scan& ImageServer::scan(const std::string& path, const std::string& build_id,
                                           std::string_view density) {
  const std::vector<std::string> arguments{"retread",
                                           "internal-scan",
                                           path,
                                           build_id,
                                           std::string(density),
                                           std::string(link_.session_name().view()),
                                           "0",
                                           "-"};
  constexpr std::size_t most_kept_bytes = std::size_t{256} << 20U;
  if (const auto found = scans_.find(arguments); found != scans_.end()) return found->second;
  if (kept_bytes_ > most_kept_bytes) {
    scans_.clear();
    kept_bytes_ = 0;
  }
  Scan result{};
  try {
    std::tie(result.failed, result.output) = run_scanner({"/proc/self/exe", arguments, {}});
  } catch (const UserError& error) {
    result = {true, error.what()};
  }
  kept_bytes_ += sizeof(ImageRequest) + result.output.size();
  return scans_[arguments] = std::move(result);
}

void ImageServer::prepare(const std::string& path, const std::string& build_id, std::string_view density) {
  if (const Scan& result = scan(path, build_id, density); result.failed)
    throw UserError(result.output).within("cannot probe " + path);
}

void ImageServer::serve(ImageRequest request) {
  request.path.back() = request.build_id.back() = request.density.back() = '\0';
  const Scan& result = scan(request.path.data(), request.build_id.data(), request.density.data());
  ImagePiece& piece = session_.image_piece_for(request.thread);
  piece.failed = result.failed;
  piece.size = result.output.size();
  result.output.copy(piece.bytes.data(), piece.bytes.size(), std::min(request.offset, result.output.size()));
  session_.answer(request.thread);
}

}  // namespace retread
